"""CHUM's generated sets: a folder for each, named by its linacs and its admissions a day."""

from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from benchmarks import chum, online
from benchmarks.harness import hardware, judge, markdown, peak_megabytes
from connector.errors import InputError
from engine.model import Effort

HISTORY = "history.csv"
COLUMNS = ("Set", "Published", "Late", "Late, P1 and P2", "Mean wait", "Longest wait", "Faults", "Time each")
PUBLISHED = {
    "4_5": (2.06, 0.46),
    "4_6": (12.09, 1.91),
    "6_7": (0.72, 0.87),
    "6_9": (10.76, 3.06),
    "8_10": (0.51, 0.86),
    "8_12": (8.79, 1.19),
}
"""The prediction-based policy's mean days late on ten instances of each set: all patients, and P1 and P2."""


class _Outcome(NamedTuple):
    delays: chum.Delays
    faults: int
    seconds: float
    settings: str


def table(folder: Path, effort: Effort, policy: str, referee: Path | None) -> str:
    """For one set, or for all those in the folder."""
    sets = {
        own.name: [_replay(path, effort, policy, referee) for path in paths]
        for own in (folder, *sorted(folder.iterdir()))
        if (own / HISTORY).exists() and (paths := sorted(set(own.glob("*.csv")) - {own / HISTORY}))
    }
    if not sets:
        raise InputError(f"{folder} has no set: a folder of instances with a {HISTORY}")
    rows = [*(_row(name, {name: outcomes}) for name, outcomes in sets.items()), _row("Mean", sets)]
    settings = {outcome.settings for outcomes in sets.values() for outcome in outcomes}
    notes = f"Settings changed: {'; '.join(sorted(settings))}. Peak memory: {peak_megabytes():.0f} MB."
    return "\n\n".join([markdown(COLUMNS, rows), notes, hardware()])


def _replay(path: Path, effort: Effort, policy: str, referee: Path | None) -> _Outcome:
    done = online.run("chum", path, effort, "auto", policy, history=path.with_name(HISTORY))
    faults = done.faults + (judge(referee, "chum", path, done.answer)["fault_count"] if referee else 0)
    return _Outcome(chum.delays(done.result.snapshot), faults, done.seconds, done.settings)


def _row(title: str, sets: dict[str, list[_Outcome]]) -> Sequence[object]:
    """Each set counts alike, and so does each instance of a set."""

    def over_sets(figure: str) -> float:
        return fmean(fmean(getattr(one.delays, figure) for one in outcomes) for outcomes in sets.values())

    every, published = [one for outcomes in sets.values() for one in outcomes], ""
    if sets.keys() <= PUBLISHED.keys():
        published = "{:.2f} ({:.2f})".format(*(fmean(PUBLISHED[name][n] for name in sets) for n in range(2)))
    return (
        title,
        published,
        f"{over_sets('late'):.2f}",
        f"{over_sets('urgent_late'):.2f}",
        f"{over_sets('wait'):.1f}",
        max(one.delays.longest_wait for one in every),
        sum(one.faults for one in every),
        f"{fmean(one.seconds for one in every):.1f} s",
    )

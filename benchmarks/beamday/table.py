"""The tables of a whole set of beam days."""

import time
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import mean, stdev
from typing import NamedTuple

from benchmarks import harness
from benchmarks.beamday import adapter
from benchmarks.beamday.live import LiveDay, live_day
from engine.beamday.capacity import warm_up
from engine.model import Effort

PUBLISHED = (
    "Published by Stolen et al., on their own days and with a search that may also change the number of "
    "patients and rooms: GA 58% and BO 76% less waiting in their tables, 17% and 92% in their abstract."
)


class Task(NamedTuple):
    instance: Path
    method: str
    noisy: bool
    booked: bool
    effort: Effort
    referee: Path | None
    live_days: int


class Run(NamedTuple):
    """Waits and finishes are in minutes, and the referee's where there is one."""

    patients: int
    wait_before: float
    wait: float
    later: float
    faults: int
    seconds: float
    megabytes: float
    live: list[LiveDay]
    settings: str


def run(task: Task) -> Run:
    snapshot = adapter.load(task.instance, task.method, noisy=task.noisy, booked=task.booked)
    began = time.perf_counter()
    plan = adapter.solve(snapshot, task.effort)
    seconds, megabytes = time.perf_counter() - began, harness.peak_megabytes()
    assert plan.before.finish and plan.after.finish
    figures = (
        plan.before.mean_wait,
        plan.after.mean_wait,
        (plan.after.finish - plan.before.finish).total_seconds() / 60,
    )
    faults = 0
    if task.referee:
        verdict = harness.judge(task.referee, "beam-day", task.instance, adapter.answer(plan))
        before, after = (
            verdict[f"{'noisy' if task.noisy else 'exact'}_{who}"] for who in ("baseline", "answer")
        )
        figures = before["mean_wait"], after["mean_wait"], after["finish"] - before["finish"]
        faults = verdict["fault_count"]
    first_seed = task.live_days * sum(task.instance.name.encode())
    live = [live_day(snapshot, plan, first_seed + day) for day in range(task.live_days)]
    return Run(
        len(snapshot.courses), *figures, faults, seconds, megabytes, live, adapter.changed_settings(snapshot)
    )


def tables(tasks: Sequence[Task], jobs: int) -> str:
    warm_up()
    groups = defaultdict(list)
    with ProcessPoolExecutor(jobs) as pool:
        for task, done in zip(tasks, pool.map(run, tasks), strict=True):
            groups["noisy" if task.noisy else "exact", task.method, done.patients].append(done)
    refereed = any(task.referee for task in tasks)
    header = [
        "Lengths",
        "Method",
        "Patients",
        "Days",
        "Baseline wait (min)",
        "Wait (min)",
        "Less",
        "Worst day",
    ]
    header += [
        "Days ending later",
        "Latest finish (min)",
        "Referee faults",
        "Time, mean / most (s)",
        "Memory (MB)",
    ]
    changed = {key[0]: runs[0].settings for key, runs in groups.items()}
    parts = [
        harness.markdown(header, ([*key, *_row(runs, refereed)] for key, runs in groups.items())),
        *(
            f"Settings changed under `[beam_day]` for {lengths} lengths: {text}."
            for lengths, text in changed.items()
        ),
        PUBLISHED,
    ]
    live = {
        key[2]: [day for done in runs for day in done.live] for key, runs in groups.items() if runs[0].live
    }
    if live:
        header = [
            "Patients",
            "True days",
            "Replans a day",
            "Wait, morning plan (min)",
            "Wait, replanning (min)",
        ]
        header += ["Difference, 95% interval", "Finish (min)", "Replan, mean / most (s)"]
        parts.append(
            harness.markdown(header, ([patients, *_live_row(days)] for patients, days in live.items()))
        )
    source = "the referee's" if refereed else "the SimPy model's"
    return "\n\n".join([*parts, f"Figures are {source}. {harness.hardware()}; {jobs} at a time."])


def _less(before: float, after: float) -> str:
    return f"{1 - after / before:.1%}" if before else "-"


def _row(runs: list[Run], refereed: bool) -> list[object]:
    before, after = mean(done.wait_before for done in runs), mean(done.wait for done in runs)
    worst = max(runs, key=lambda done: done.wait / (done.wait_before or 1))
    return [
        len(runs),
        f"{before:.3f}",
        f"{after:.3f}",
        _less(before, after),
        _less(worst.wait_before, worst.wait),
        sum(done.later > 0 for done in runs),
        f"{max(done.later for done in runs):+.1f}",
        sum(done.faults for done in runs) if refereed else "-",
        f"{mean(done.seconds for done in runs):.1f} / {max(done.seconds for done in runs):.1f}",
        round(max(done.megabytes for done in runs)),
    ]


def _live_row(days: list[LiveDay]) -> list[object]:
    gains = [day.live_wait - day.static_wait for day in days]
    seconds = [s for day in days for s in day.seconds]
    interval = f" ± {1.96 * stdev(gains) / len(gains) ** 0.5:.3f}" if len(gains) > 1 else ""
    return [
        len(days),
        f"{len(seconds) / len(days):.1f}",
        f"{mean(day.static_wait for day in days):.3f}",
        f"{mean(day.live_wait for day in days):.3f}",
        f"{mean(gains):+.3f}{interval}",
        f"{mean(day.later for day in days):+.1f}",
        f"{mean(seconds):.2f} / {max(seconds):.2f}" if seconds else "-",
    ]

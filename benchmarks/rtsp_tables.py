"""Tables of the booking benchmark. Each row is measured in a process of its own, once it is warm."""

from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from statistics import mean
from typing import TypeVar

from benchmarks import rtsp
from benchmarks.harness import hardware, judge, markdown, peak_megabytes
from engine.model import Effort

Row = TypeVar("Row")
WEIGHT_SETS = (1, 2, 3, 4)
# Rambaldi Migliore et al., means over all 80 instances, on their machine.
PUBLISHED = [
    ("First Fit (published)", "14,174", "13,228", "23,200", "32,061", "0.5", "", "99"),
    ("Best Fit (published)", "25,040", "14,870", "25,710", "48,280", "3.3", "", "99"),
    ("Annealing from First Fit (published)", "12,670", "11,280", "21,940", "26,580", "23-32", "", "50"),
    ("CPLEX, daily (published)", "10,530", "10,560", "20,960", "21,160", "242-512", "", "5,000"),
]


@dataclass
class _Measured:
    objectives: list[float] = field(default_factory=list)
    bounds: list[float] = field(default_factory=list)
    cpu_seconds: list[float] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    optimal: list[bool] = field(default_factory=list)
    faults: int = 0
    megabytes: float = 0


def _alone(measure: Callable[[], Row]) -> Row:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure).result()


def _warm(instance: Path, method: str, effort: Effort) -> None:
    """Load the compiled code. Run once more beforehand, it keeps compilation out of the memory figure."""
    rtsp.solve(rtsp.load(instance, method, 4), effort.replace(work=0.01, seconds=None), daily=False)


def _measure(
    files: Sequence[Path], method: str, effort: Effort, daily: bool, referee: Path | None
) -> _Measured:
    _warm(files[0], "auto" if method == "ilp" else method, effort)
    measured = _Measured()
    for weights in WEIGHT_SETS:
        runs = []
        for file in files:
            run = rtsp.solve(rtsp.load(file, method, weights), effort, daily=daily)
            if referee:
                verdict = judge(referee, "rtsp", file, run.answer, "--weights", str(weights))
                measured.faults += verdict["fault_count"] + (verdict.get("objective") != run.objective)
            runs.append((run.objective, run.bound))
            measured.seconds.append(run.seconds)
            measured.cpu_seconds.append(run.cpu_seconds)
            measured.optimal += [result.status == "optimal" for result in run.results]
        measured.objectives.append(mean(objective for objective, _ in runs))
        if effort.bound:
            measured.bounds.append(mean(bound or 0 for _, bound in runs))
    measured.megabytes = peak_megabytes()
    return measured


def quality(
    files: Sequence[Path],
    of: int,
    methods: Sequence[str],
    effort: Effort,
    *,
    daily: bool,
    referee: Path | None,
) -> str:
    rows: list[Sequence[object]] = list(PUBLISHED)
    notes = []
    for method in methods:
        _alone(partial(_warm, files[0], "auto" if method == "ilp" else method, effort))
        measured = _alone(partial(_measure, files, method, effort, daily, referee))
        name = f"`{method}{' --daily' * daily}{' --bound' * effort.bound}`"
        times = f"{mean(measured.seconds):.2f}", f"{max(measured.seconds):.2f}", f"{measured.megabytes:.0f}"
        rows.append((name, *(f"{objective:,.1f}" for objective in measured.objectives), *times))
        notes.append(f"{name} took {mean(measured.cpu_seconds):.2f} s of CPU time on average.")
        if measured.bounds:
            pairs = zip(measured.bounds, measured.objectives, strict=True)
            bounds = (
                f"{bound:,.1f} ({100 * (1 - bound / objective):.2f}% less)" for bound, objective in pairs
            )
            rows.append((f"its bound{', batch by batch' * daily}", *bounds, "", "", ""))
            notes.append(f"{name} proved {sum(measured.optimal)} of {len(measured.optimal)} plans optimal.")
        if referee:
            notes.append(f"{name}: the referee found {measured.faults} faults or differing scores.")
    header = ("Method", *(f"Weights {n}" for n in WEIGHT_SETS), "Mean s", "Longest s", "Peak MB")
    scope = f"Our means are over {len(files)} of {of} instances, the published over 80. {hardware()}."
    return "\n\n".join([markdown(header, rows), " ".join([scope, *notes]), f"Settings: {rtsp.SETTINGS}."])


def _measure_size(instance: Path, copies: int, shared: bool, method: str, effort: Effort) -> Sequence[object]:
    _warm(instance, method, effort)
    snapshot = rtsp.to_snapshot(rtsp.multiplied(rtsp.read(instance), copies, shared=shared), method, 4)
    run = rtsp.solve(snapshot, effort, daily=False)
    return (
        len(snapshot.clinic.linacs),
        len(snapshot.courses),
        "all copies" if shared else "its own copy",
        f"{run.objective / copies:,.0f}",
        f"{run.seconds:.2f}",
        f"{peak_megabytes():.0f}",
    )


def scaling(instance: Path, method: str, effort: Effort) -> str:
    _alone(partial(_warm, instance, method, effort))
    sizes = ((1, False), (10, False), (10, True))
    rows = [
        _alone(partial(_measure_size, instance, copies, shared, method, effort)) for copies, shared in sizes
    ]
    header = ("Linacs", "Courses", "A course may use linacs of", "Objective per copy", "Seconds", "Peak MB")
    return f"{markdown(header, rows)}\n\n`{method}` on {instance.name} with weight set 4. {hardware()}."

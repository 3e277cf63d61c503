"""Many trials, spread over the cores, and their table."""

import multiprocessing
import os
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.faults.trial import FAULTS, Trials, Verdict
from benchmarks.servers import running_sekmet

HEADER = ("Fault", "Trials", "Of them on sekmet", "Reached the fault", "Failed")
_SHARE_SIZE = 160


def _run_share(seeds: Sequence[int], real: bool) -> list[Verdict]:
    with TemporaryDirectory() as name, running_sekmet(Path(name)) if real else nullcontext() as sekmet:
        trials = Trials(Path(name), sekmet)
        return [trials.run(seed) for seed in seeds]


def run_series(seeds: Sequence[int], real_share: float) -> list[Verdict]:
    cut = round(len(seeds) * real_share)
    starts = range(cut, len(seeds), _SHARE_SIZE)
    shares = [(seeds[:cut], True)] * bool(cut) + [(seeds[n : n + _SHARE_SIZE], False) for n in starts]
    verdicts: list[Verdict] = []
    workers = min(os.cpu_count() or 1, len(shares))
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        for done in pool.map(_run_share, *zip(*shares, strict=True)):
            verdicts += done
            print(f"{len(verdicts)} of {len(seeds)} trials", file=sys.stderr)
    return verdicts


def rows(verdicts: Sequence[Verdict]) -> Iterator[tuple[object, ...]]:
    groups = {str(fault): [verdict for verdict in verdicts if verdict.fault == fault] for fault in FAULTS}
    for name, group in {**groups, "all": verdicts}.items():
        facts = ((verdict.real, verdict.struck, bool(verdict.failures)) for verdict in group)
        yield name, len(group), *(map(sum, zip(*facts, strict=True)) if group else (0, 0, 0))

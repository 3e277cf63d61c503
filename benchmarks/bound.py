"""How close the lower bound comes to the plans of the demo's nights, and to their repairs."""

from collections.abc import Sequence
from datetime import date
from statistics import mean

from benchmarks.harness import markdown
from benchmarks.responses import REPORTED_AT
from engine.model import Downtime, Result, Schedule, Snapshot
from engine.model.calendar import DAY
from engine.planner import plan, repair
from engine.study.generator import CALENDAR, loaded_snapshot

FIRST_EVENING = date(2030, 3, 4)


def _gap(result: Result) -> float:
    """In percent of the objective. Without a bound, nothing is proved."""
    return 100 * (1 - (result.bound or 0) / result.objective) if result.objective else 0


def _repaired(evening: Snapshot, night: Schedule, number: int) -> Schedule:
    """One linac is reported at 07:00 to be down for all of the next working day."""
    day, linacs = CALENDAR.add_working_days(evening.today, 1), evening.clinic.linacs
    down = Downtime(
        machine=linacs[number % len(linacs)].id, start=CALENDAR.at(day), end=CALENDAR.at(day + DAY)
    )
    return repair(evening.apply(night).replace(now=CALENDAR.at(day, REPORTED_AT), downtime=(down,)))


def _row(name: str, results: Sequence[Result]) -> Sequence[object]:
    gaps = [_gap(result) for result in results]
    proved = sum(result.status == "optimal" for result in results)
    return name, len(results), f"{mean(gaps or [0]):.2f}%", f"{max(gaps, default=0):.1f}%", proved


def table(nights: int, seed: int, linacs: int) -> str:
    """Each night is that of `fractio demo` on a working day and with a seed of its own."""
    booked, mended = list[Result](), list[Result]()
    for number in range(nights):
        day = CALENDAR.add_working_days(FIRST_EVENING, number)
        evening = loaded_snapshot(day, linacs, seed + number, pathway=True)
        night = plan(evening)
        booked += night.results[-1:]
        mended += _repaired(evening, night, number).results[:1]
    header = ("Run", "Plans", "Mean gap", "Largest gap", "Proved optimal")
    return markdown(header, [_row("Night", booked), _row("Repair", mended)])

"""How fast and how gently a loaded clinic is repaired, and how fast one order gets its offers."""

from collections.abc import Iterator, Sequence
from datetime import date
from statistics import mean
from time import perf_counter
from typing import get_args

from benchmarks.harness import markdown
from engine.booking.plan import open_orders
from engine.booking.suggest import Mode, suggest
from engine.model import Downtime, Effort, Snapshot
from engine.model.calendar import DAY
from engine.planner import plan, repair
from engine.study.generator import loaded_snapshot
from validators import validate

EVENING = date(2026, 3, 10)
REPORTED_AT = 7 * 60


def repair_table(seed: int, sample: int | None) -> str:
    """Each linac in turn is reported at 07:00 to be down all day. Times include the validator."""
    evening = loaded_snapshot(EVENING, seed=seed)
    calendar, day = evening.clinic.calendar, EVENING + DAY
    morning = evening.apply(plan(evening, Effort(bound=False))).replace(now=calendar.at(day, REPORTED_AT))
    rows = []
    for linac in morning.clinic.linacs[:sample]:
        down = Downtime(machine=linac.id, start=calendar.at(day), end=calendar.at(day + DAY))
        rows.append((linac.id, *_repaired(morning.replace(downtime=(down,)), down)))
    header = (
        "Linac down",
        "Patients hit",
        "Treated that day",
        "Others moved",
        "To a person",
        "Errors",
        "Time",
    )
    return markdown(header, rows)


def _repaired(state: Snapshot, down: Downtime) -> Sequence[object]:
    began = perf_counter()
    schedule = repair(state, Effort(bound=False))
    errors = validate(state, schedule, complete=False).errors
    seconds = perf_counter() - began

    def that_day(snapshot: Snapshot, *, on_it: bool) -> set[str | None]:
        today = (a for a in snapshot.appointments if a.is_live and down.start <= a.start < down.end)
        return {a.patient for a in today if (down.machine in a.resources) == on_it}

    hit = that_day(state, on_it=True)
    treated = hit & that_day(state.apply(schedule), on_it=False)
    moved = {change.after.patient for change in state.changes(schedule)}
    return len(hit), len(treated), len(moved - hit), len(schedule.unbooked), len(errors), f"{seconds:.2f} s"


def suggest_table(seed: int, sample: int | None) -> str:
    """Three offers for each new order of a loaded evening, with the compiled code already loaded."""
    evening = loaded_snapshot(EVENING, seed=seed)
    names = [order.id for order in open_orders(evening) if not order.follows][:sample]
    suggest(evening, names[0], mode="stochastic")
    header = ("Mode", "Orders", "Offers each", "Errors", "Mean time", "Longest time")
    return markdown(header, _suggested(evening, names))


def _suggested(evening: Snapshot, names: Sequence[str]) -> Iterator[Sequence[object]]:
    for mode in get_args(Mode):
        seconds, offers = [], []
        for name in names:
            began = perf_counter()
            offers += suggest(evening, name, mode=mode)
            seconds.append(perf_counter() - began)
        checks = (validate(evening, offer.schedule, complete=False, touched_only=True) for offer in offers)
        errors = sum(len(check.errors) for check in checks)
        times = (f"{pick(seconds):.2f} s" for pick in (mean, max))
        yield mode, len(names), f"{len(offers) / len(names):.1f}", errors, *times

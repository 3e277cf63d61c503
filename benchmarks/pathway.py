"""The generated clinic with its whole pathway: how long a night takes, and what planning together gains."""

from collections import Counter
from collections.abc import Iterator
from datetime import date, timedelta
from statistics import mean
from time import perf_counter

from benchmarks.harness import hardware, markdown
from engine import chains
from engine.model import ApprovalSettings, Clinic, Effort, Snapshot
from engine.planner import plan
from engine.preparation import scan_day
from engine.study.generator import generate_arrivals, generate_clinic, loaded_snapshot
from engine.study.pathway_generator import pathway_orders, with_pathway, without_approvals
from engine.study.replay import Replay, replay
from validators import validate

_MONDAY = date(2030, 1, 7)


def night_table(nights: int) -> str:
    rows = []
    for seed in range(nights):
        snapshot = loaded_snapshot(_MONDAY + timedelta(weeks=10 + seed), seed=seed, pathway=True)
        plan(snapshot, Effort(work=0.01))  # loads the kernels
        began = perf_counter()
        schedule = plan(snapshot)
        planned = perf_counter()
        errors = len(validate(snapshot, schedule).errors)
        seconds = (f"{seconds:.2f}" for seconds in (planned - began, perf_counter() - planned))
        new = Counter(change.after.is_step for change in snapshot.changes(schedule) if change.before is None)
        rows.append(
            (
                seed,
                len(snapshot.appointments),
                new[False],
                new[True],
                len(schedule.unbooked),
                errors,
                *seconds,
            )
        )
    header = (
        "Seed",
        "Appointments",
        "New fractions",
        "New steps",
        "To a person",
        "Violations",
        "Plan (s)",
        "Validate (s)",
    )
    return "\n\n".join([markdown(header, rows), hardware()])


def _ct_first(clinic: Clinic) -> Clinic:
    """Each CT is booked at the order, and the fractions on the evening of the CT."""
    protocols = tuple(
        p.replace(needs_approval="ct" in p.steps and p.pre_treatment_days > 0) for p in clinic.protocols
    )
    return clinic.replace(protocols=protocols, approval=ApprovalSettings(start_at_order=(), days_to_start=0))


def year(weeks: int, linacs: int, load: float, seed: int, *, together: bool) -> Replay:
    """Approvals take no time in either, so that only the order of planning differs."""
    plain = generate_clinic(_MONDAY, linacs, seed)
    clinic, last = with_pathway(plain), _MONDAY + timedelta(weeks=weeks, days=-1)
    courses, patients = generate_arrivals(plain, _MONDAY, last, seed, load)
    orders, infusions = pathway_orders(clinic, courses, seed)
    clinic = without_approvals(clinic) if together else _ct_first(clinic)
    start = Snapshot(
        clinic=clinic, now=clinic.calendar.at(_MONDAY), patients=patients, appointments=tuple(infusions)
    )
    arrivals = [course.replace(approved_on=None) for course in orders]
    return replay(start, arrivals, validate, Effort(seed=seed), accept_first=True)


def _figures(result: Replay) -> Iterator[tuple[str, object]]:
    summary, end = result.summary, result.snapshot.replace(clinic=without_approvals(result.snapshot.clinic))
    scanned = [
        (c, day, start)
        for c in end.courses
        if (day := scan_day(end, c)) and (start := chains.first_day(end, c))
    ]
    yield "Courses with a CT", len(scanned)
    for priority in "ABC":
        waits = [
            len(end.clinic.calendar.working_days(chains.own_earliest_day(end, c), s))
            for c, _, s in scanned
            if c.priority == priority
        ]
        yield f"Mean wait, priority {priority} (working days)", f"{mean(waits or [0]):.2f}"
    ages = [(start - day).days for _, day, start in scanned]
    yield "Mean and greatest age of the CT at the start (days)", f"{mean(ages):.1f}, {max(ages)}"
    yield (
        "CTs that are too old at the start",
        sum(age > (end.clinic.step["ct"].max_lag_days or 0) for age in ages),
    )
    yield "Courses that went to a person", summary.interruptions.to_person
    yield "Left unbooked, and blocked nights", f"{len(summary.unbooked)}, {len(summary.blocked)}"


def year_table(weeks: int, linacs: int, load: float, seed: int) -> str:
    columns = [dict(_figures(year(weeks, linacs, load, seed, together=way))) for way in (False, True)]
    rows = ((label, *(column[label] for column in columns)) for label in columns[0])
    return "\n\n".join([markdown(("", "CT first", "Together"), rows), hardware()])

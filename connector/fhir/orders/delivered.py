"""What Procedures say has been given, without counting a fraction again that has an appointment."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime, timedelta, tzinfo

from connector.fhir.mapping.elements import (
    Resource,
    codes,
    extensions,
    last_updated,
    moment,
    part,
    parts,
    status_of,
    text,
    value_of,
)
from connector.fhir.mapping.ids import name_of, order_ids
from connector.fhir.mapping.vocabulary import CODEX, MCODE, ORDER_CODES
from connector.fhir.orders.order_fields import OrderError, fractions_in, whole_number
from connector.fhir.orders.treatments import Treatment, is_course, is_plan
from engine.model.words import all_given, counted

_ENDED = ("completed", "stopped")
_TREATED_EARLY = timedelta(hours=5)
"""A fraction may be given this long before its appointment. Two fractions are further apart."""


def by_order_id(procedures: Iterable[Resource]) -> dict[str, list[Resource]]:
    """Radiotherapy that was not done and names no order stands under its patient's reference."""
    index = defaultdict(list)
    for procedure in procedures:
        if status_of(procedure) in ("in-progress", "on-hold", "unknown", "not-done", *_ENDED):
            for key in order_ids(procedure):
                index[key].append(procedure)
        if status_of(procedure) == "not-done" and "basedOn" not in procedure and _is_radiotherapy(procedure):
            index[text(part(procedure, "subject"), "reference")].append(procedure)
    return dict(index)


def _is_radiotherapy(procedure: Resource) -> bool:
    return bool(codes(procedure, "code", "category") & ORDER_CODES)


def _count(procedure: Resource) -> int | None:
    found = extensions(procedure, f"{CODEX}fractions-delivered")
    if not found:
        return None
    if (count := whole_number(value_of(found[0]))) is None:
        raise OrderError(f"fractions-delivered in {name_of(procedure)} is no whole number: correct it")
    return count


def _performed(procedure: Resource, edge: str, zone: tzinfo) -> datetime | None:
    written = text(part(procedure, "performedPeriod"), edge) or text(procedure, "performedDateTime")
    found = moment(written, zone)
    is_whole_day = edge == "end" and len(written) <= len("2000-01-01")
    return found + timedelta(days=1, seconds=-1) if found and is_whole_day else found


def _fraction_key(procedure: Resource, zone: tzinfo) -> object:
    """What tells one given fraction from another. None if the Procedure is not a single fraction."""
    if status_of(procedure) != "completed" or _count(procedure) is not None:
        return None
    if numbers := extensions(procedure, f"{CODEX}fraction-number-in-phase"):
        return str(value_of(numbers[0]))
    start, end = _performed(procedure, "start", zone), _performed(procedure, "end", zone)
    return start if start and end and end - start < timedelta(days=1) else None


def _is_treatment(procedure: Resource) -> bool:
    """A planning CT or a consultation may be based on the order too."""
    found = codes(procedure, "code") or codes(procedure, "category")
    marks = (str(extension.get("url")) for extension in parts(procedure, "extension"))
    return not found or bool(found & ORDER_CODES) or any(url.startswith((CODEX, MCODE)) for url in marks)


def settle_delivered(
    treatment: Treatment, procedures: dict[str, list[Resource]], now: datetime, zone: tzinfo
) -> None:
    """Count what was given, and stop a treatment that the record says has ended."""
    own = [treatment.head, *treatment.own]
    of_phase = [order for order in own if order is treatment.head or not (is_plan(order) or is_course(order))]

    def about(orders: Iterable[Resource], *, not_done: bool = False) -> list[Resource]:
        found = (p for order in orders for p in procedures.get(order["id"], ()) if _is_treatment(p))
        return [procedure for procedure in found if (status_of(procedure) == "not-done") == not_done]

    not_done = about(own, not_done=True) + procedures.get(f"Patient/{treatment.patient}", [])
    called_off = (_performed(procedure, "start", zone) for procedure in not_done)
    treatment.days_not_done = {start.astimezone(zone).date() for start in called_off if start}

    try:
        tallies = _tallies(about(of_phase), about(filter(is_plan, own)), zone)
        tallies += _of_shared_prescription(treatment, procedures)
        singles = {p["id"] for p in about(treatment.orders) if _fraction_key(p, zone) is not None}
    except OrderError as error:
        treatment.hold(str(error))
        return
    given = max((count for count, _ in tallies), default=0)
    latest = [procedure for count, procedure in tallies if count == given]
    if given:
        _count_in(treatment, given, latest, now, zone)
    if treatment.fractions and given >= treatment.fractions and not treatment.coming(now):
        treatment.stop("closed", f"{all_given(treatment.fractions or 0)}, says {name_of(latest[0])}")
    records = about(of_phase) + about(filter(is_course, treatment.orders))
    for ended in (p for p in records if status_of(p) in _ENDED and p["id"] not in singles):
        treatment.record_agrees = treatment.record_agrees and not _has_unrecorded(treatment, now)
        treatment.recorded_until = now
        if treatment.lacking > 0 or treatment.coming(now):
            treatment.hold(
                f"{name_of(ended)} says that the treatment is {status_of(ended)}, but the order is still "
                "active: complete or revoke the order, or correct the Procedure"
            )


def _has_unrecorded(treatment: Treatment, now: datetime) -> bool:
    return any(e.start and e.start < now and not treatment.has_record_of(e) for e in treatment.live)


def _tallies(of_phase: list[Resource], of_plans: list[Resource], zone: tzinfo) -> list[tuple[int, Resource]]:
    """Each record's count. They are snapshots of one treatment, so the highest holds, not their sum."""
    tallies = [(count, p) for p in of_phase if (count := _count(p)) is not None]
    plans = [(count, p) for p in of_plans if (count := _count(p))]
    if not tallies and len({frozenset(order_ids(p)) for _, p in plans}) > 1:
        raise OrderError(
            "several plans record fractions, but the phase does not: record its fractions-delivered"
        )
    singles = {key: p for p in of_phase + of_plans if (key := _fraction_key(p, zone)) is not None}
    return tallies + plans + [(len(singles), procedure) for procedure in singles.values()]


def _of_shared_prescription(
    treatment: Treatment, procedures: dict[str, list[Resource]]
) -> list[tuple[int, Resource]]:
    """A count on a prescription that was planned twice includes what the replaced plan gave."""
    tallies = []
    for order in treatment.shared:
        records = [p for p in procedures.get(order["id"], ()) if _count(p) and not is_course(order)]
        records = [record for record in records if status_of(record) != "not-done"]
        prescribed = fractions_in(order) if records else None
        for record in records:
            if set(order_ids(record)) - {o["id"] for o in treatment.shared}:
                continue
            if not (prescribed and treatment.fractions and "replaces" in treatment.head):
                raise OrderError(
                    f"{name_of(record)} may count this phase or another: base it on the planned phase"
                )
            tallies.append((max(0, (_count(record) or 0) - prescribed + treatment.fractions), record))
    return tallies


def _count_in(treatment: Treatment, given: int, records: list[Resource], now: datetime, zone: tzinfo) -> None:
    """Appointments up to the time of the record are among the fractions that it counts."""
    ends = [end for record in records if (end := _performed(record, "end", zone))]
    updates = [at for record in records if (at := moment(last_updated(record), zone))]
    as_of = min(max(ends or updates or [now]), now)
    live = treatment.live
    treatment.recorded_until = min(as_of + _TREATED_EARLY, now)
    covered = sum(map(treatment.has_record_of, live))
    treatment.record_agrees = given - treatment.delivered >= covered
    if ends and (booked := sum(entry.end <= as_of for entry in live if entry.end)) > given:
        reason = (
            f"it records {counted(given, 'fraction')} of {treatment.name}, with {booked} booked by then and "
            "count as given: mark any that were missed as noshow, so that they are made up"
        )
        treatment.notes.append(treatment.note(name_of(records[0]), reason))
    ordered = treatment.fractions or given
    # Touching a record later must not turn our own past appointments into fractions that it counted.
    known = max((entry.planned.delivered for entry in live if entry.planned), default=0)
    without_appointment = max(given - covered, min(known, given, ordered - len(live)))
    if without_appointment > treatment.delivered:
        treatment.delivered = min(without_appointment, ordered)
        if treatment.course and ends and not covered:
            treatment.course = treatment.course.replace(last_delivered=as_of.astimezone(zone).date())

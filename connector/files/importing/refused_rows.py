"""Refused rows on the server, so that each run hears of them: a stand-in appointment, or a marked order."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import PurePath

from connector.config import Config
from connector.fhir.mapping.elements import Resource, concept, status_of, time_of
from connector.fhir.mapping.extensions import BASE, KIND_SYSTEM, UNSETTLED, given_id, with_extensions
from connector.fhir.mapping.from_model import appointment_resource, default_reference, new_resource
from connector.fhir.mapping.ids import digest, identifiers, name_of
from connector.fhir.transport.query import Query
from connector.fhir.transport.server import SearchRefusedError, Server
from connector.fhir.transport.writes import Write
from connector.fhir.write.send import transmit
from connector.files.appointments import Appointments, pieces
from connector.files.importing.batch import ImportBatch
from connector.files.importing.known import known_orders, own_id
from connector.files.orders import Orders
from connector.files.tables.row import Row, RowProblem
from connector.files.tables.when import when_of
from engine.model import Appointment, Calendar
from engine.model.appointment import AppointmentStatus
from engine.model.base import MAX_MINUTES
from engine.model.calendar import DAY
from engine.model.words import counted

SIGN_SYSTEM = f"{BASE}/sid/refused-row"
"""A stand-in's identifiers of this system are signs by which a later table speaks for its row.

They are of its "file", of rows "beside" it, of the "row" itself, or, if it has no time, of one "like" it.
"""
_ANY = "any"
_MOST_TIMED, _MOST_TIMELESS = 1000, 20
Refused = Sequence[tuple[Row, RowProblem]]
_Span = tuple[datetime, datetime]


def stand_ins(refused: Refused, table: Appointments, config: Config, now: datetime) -> list[Resource]:
    """Each blocks as much as its row tells. Past a limit, one speaks for all the rest."""
    timed, timeless = [], []
    for original, problem in refused:
        row = replace(original)  # which gathers the problems of reading it again
        if row.keyword("status", AppointmentStatus) in ("cancelled", "missed") and not row.damage:
            continue
        span, is_whole = _span(row, config)
        if span:
            timed.append((span, row, problem))
        if not is_whole:
            timeless.append((row, problem))
    timed.sort(key=lambda entry: (entry[0][1] <= now, abs(entry[0][0] - now)))
    rest = [(row, problem) for span, row, problem in timed[_MOST_TIMED:] if span[1] > now]
    rest += timeless[_MOST_TIMELESS:]
    taken = table.appointments
    beside = (*taken[:: len(taken) // 5 + 1], *taken[-1:])
    shared = [_name_sign(table), *(_sign("beside", one.id) for one in beside)]

    def marked(resource: Resource, row: Row, problem: RowProblem, effect: str) -> Resource:
        signs = dict.fromkeys((_ANY, *shared, *_row_signs(row, config)))
        resource["identifier"] += [{"system": SIGN_SYSTEM, "value": sign} for sign in signs]
        return with_extensions(
            resource, {UNSETTLED: f"a diary row is refused, {effect}. {problem.as_task()}"}
        )

    found = []
    for (start, end), row, problem in timed[:_MOST_TIMED]:
        machine = row.name("machine", config.clinic.resources, "machine")
        whole = Appointment(
            id=_id(row, "time"), kind="other", resource=machine, start=start, end=end, fixed=True
        )
        effect = "so its time is kept free" if machine else "and no machine is kept free for it"
        found += [
            marked(appointment_resource(one, config.clinic), row, problem, effect) for one in pieces(whole)
        ]
    for row, problem in timeless[:_MOST_TIMELESS]:
        found.append(marked(_timeless(row, "open", config), row, problem, "and its time is not known"))
    for row, problem in rest[:1]:
        effect = f"as are {len(rest) - 1:,} more for which no time is kept free"
        found.append(marked(_timeless(row, "rest", config), row, problem, effect))
    return found


def _id(row: Row, role: str) -> str:
    return own_id("refused", digest([role, *map(str, row.whole)])[:20])


def _timeless(row: Row, role: str, config: Config) -> Resource:
    """FHIR lets only a proposed appointment go without times."""
    key, machine = _id(row, role), row.name("machine", config.clinic.resources, "machine")
    actor = {"reference": default_reference(machine, config.clinic)} if machine else {"display": "Not stated"}
    kind, participant = concept(f"{KIND_SYSTEM}|other"), {"actor": actor, "status": "accepted"}
    return new_resource("Appointment", key, status="proposed", serviceType=[kind], participant=[participant])


def _span(row: Row, config: Config) -> tuple[_Span | None, bool]:
    """The time to keep free, and whether the row's own time is sure to be over by its end."""
    calendar, is_block = config.clinic.calendar, row.cell("patient") is None
    start, end, days, is_midnight = when_of(row, calendar)
    if start is None:
        span = (calendar.at(days[0]), calendar.at(days[1] + DAY)) if days else None
        return span, span is not None
    longest = timedelta.max if is_block else timedelta(minutes=MAX_MINUTES)
    is_date = is_midnight and not is_block
    if end and timedelta() < end - start <= longest and not (is_date or row.damage):
        return (start, end), True
    if is_block or is_date or row.damage:
        return (start, calendar.at(calendar.local(start).date() + DAY)), not is_block
    return (start, start + timedelta(minutes=config.fhir.unknown_minutes)), True


def _sign(kind: str, *facts: object) -> str:
    return f"{kind}-{digest(list(map(str, facts)))[:16]}"


def _name_sign(table: Appointments) -> str:
    return _sign("file", PurePath(table.file).name)


def _row_signs(row: Row, config: Config) -> list[str]:
    """Those that the mended row may still have."""
    start, end = when_of(row, config.clinic.calendar)[:2]
    machine, patient = row.name("machine", config.clinic.resources, "machine"), row.identifier("patient")
    found = [_sign("row", patient, name, at) for name, at in (("start", start), ("end", end)) if at]
    found += [_sign("row", machine, start)] if machine and start else []
    return found or [_sign("like", patient, machine)]


def _table_signs(table: Appointments) -> Iterator[str]:
    yield _name_sign(table)
    for one in table.appointments:
        yield _sign("beside", one.id)
        yield _sign("row", one.resource, one.start)
        yield _sign("row", one.patient, "start", one.start)
        yield _sign("row", one.patient, "end", one.end)
        yield _sign("like", one.patient, one.resource)


def earlier_stand_ins(
    server: Server,
    held: Mapping[str, Resource],
    current: Sequence[Resource],
    table: Appointments,
    calendar: Calendar,
    *,
    only_adds: bool,
) -> tuple[list[Resource], list[Resource]]:
    """Those that no refused row needs now: first those whose row is mended or gone, then the others."""
    found = dict(held)
    with suppress(SearchRefusedError):
        query = Query("Appointment").where("identifier", [f"{SIGN_SYSTEM}|{_ANY}"])
        found |= {given_id(one): one for one in server.search(query)}
    needed = {one["id"] for one in current}
    signs = {
        key: set(values) - {_ANY}
        for key, one in found.items()
        if key not in needed and status_of(one) != "cancelled" and (values := identifiers(one, SIGN_SYSTEM))
    }
    if not signs:
        return [], []
    seen = {sign for one in current for sign in identifiers(one, SIGN_SYSTEM)}
    seen |= {sign for own in signs.values() for sign in own}.intersection(_table_signs(table))
    starts = [one.start for one in table.appointments]
    starts += filter(None, (time_of(one, "start") for one in current))
    days = [calendar.local(pick(starts)).date() for pick in (min, max) if starts]

    def is_settled(key: str) -> bool:
        kinds = {sign.partition("-")[0] for sign in signs[key] & seen}
        beside = {sign for sign in signs[key] if sign.startswith("beside")}
        if start := time_of(found[key], "start"):
            is_within = not days or days[0] <= calendar.local(start).date() <= days[1]
            is_covered = is_within or bool(beside and beside <= seen)
        else:
            is_covered = not beside or "beside" in kinds
        return "row" in kinds or (is_covered and ("like" in kinds if only_adds else bool(kinds)))

    return [found[key] for key in signs if is_settled(key)], [found[k] for k in signs if not is_settled(k)]


def mark_refused_orders(server: Server, orders: Orders, batch: ImportBatch) -> Iterator[str]:
    """So that no run books an order's old version in silence. Gives the notes.

    The mark is no edit, so it is also set on an order that someone has edited.
    """
    late = {problem.row: problem for problem in batch.problems if problem.table == "orders"}
    taken = {number for number, _ in batch.ordered}
    refused = {n: late[row.number] for n, row in orders.rows.items() if row.number in late and n not in taken}
    refused |= orders.refused
    mended = {
        number
        for number in taken
        if orders.rows[number].number not in late
        and any(UNSETTLED.read(order.resource) for order in batch.known.get(number, ()))
    }
    numbers = {
        name_of(order.resource): number
        for number, found in known_orders(server, refused.keys() | mended).items()
        for order in found
        if order.imported
    }
    writes, held = [], 0
    for name, order in server.read(numbers, batched=True).items():
        problem = refused.get(numbers[name]) if status_of(order) in ("active", "on-hold") else None
        held += problem is not None
        wanted = problem and f"its latest row is refused, so it may be out of date. {problem.as_task()}"
        if UNSETTLED.read(order) != wanted:
            after = with_extensions(order, {UNSETTLED: wanted})
            writes.append(Write(id=order["id"], before=order, after=after))
    if held:
        yield f"each run reports {counted(held, 'imported order')} with a refused row, and starts none"
    for write in writes:
        reply = transmit(server, [write]).get(write.id)
        if not reply or reply.state != "written":
            what = "is refused" if UNSETTLED.read(write.after) else "is mended"
            yield f"runs will NOT hear that the row of {name_of(write.after)} {what}: import it again"

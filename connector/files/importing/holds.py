"""Marks an imported order while its row is refused, so that no run books its old version in silence."""

from collections.abc import Iterator
from pathlib import PurePath

from connector.fhir.mapping.elements import name_of, status_of
from connector.fhir.mapping.extensions import UNSETTLED, with_extensions
from connector.fhir.transport.server import Server
from connector.fhir.transport.writes import Write
from connector.fhir.write.send import transmit
from connector.files.importing.batch import Batch
from connector.files.importing.known import known_orders
from connector.files.orders import Orders
from connector.files.tables.row import Problem
from connector.report.verdict import counted


def settle_holds(server: Server, orders: Orders, batch: Batch) -> Iterator[str]:
    """Gives the notes. The mark is no edit, so it is also set on an order that someone has edited."""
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
        if UNSETTLED.read(order) != (wanted := problem and _reason(problem)):
            after = with_extensions(order, {UNSETTLED: wanted})
            writes.append(Write(id=order["id"], before=order, after=after))
    if held:
        yield f"each run reports {counted(held, 'imported order')} with a refused row, and starts none"
    for write in writes:
        reply = transmit(server, [write]).get(write.id)
        if not reply or reply.state != "written":
            what = "is refused" if UNSETTLED.read(write.after) else "is mended"
            yield f"runs will NOT hear that the row of {name_of(write.after)} {what}: import it again"


def _reason(problem: Problem) -> str:
    problem = problem.replace(file=PurePath(problem.file).name)
    return f"its latest row is refused, so it may be out of date. {problem}. Then import it again"

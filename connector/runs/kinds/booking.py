"""The run that books an offer."""

from connector.fhir.mapping.elements import text
from connector.fhir.transport.server import Server
from connector.fhir.transport.writes import Write
from connector.fhir.write.changes import write_units
from connector.report.model import Outcome
from connector.runs.context import Run
from connector.runs.errors import ConflictError
from connector.runs.kinds import plan_and_write as steps
from connector.runs.stages.planning import Plan
from connector.runs.stages.reading import holds_but
from connector.runs.store import RunStore
from connector.runs.store.database import now
from connector.runs.store.offers import StoredOffer


def open_offer(store: RunStore, offer_id: str) -> StoredOffer:
    """The offer, if it can still be held or booked."""
    offer = store.offers.get(offer_id)
    if offer.status == "booked":
        raise ConflictError(f"offer {offer.id} is already booked, by run {offer.run}")
    if offer.expires <= now():
        raise ConflictError(f"offer {offer.id} has expired: find offers again")
    return offer


def plan_of(offer: StoredOffer) -> Plan:
    return Plan(schedule=offer.schedule, changes=offer.changes, courses=(offer.order,))


def _commented(write: Write, comment: str) -> Write:
    """A requested appointment keeps the comment that it came with."""
    comments = filter(None, [text(write.after, "comment"), comment])
    return write.replace(after={**write.after, "comment": "\n".join(comments)})


def book_offer(run: Run, server: Server) -> Outcome:
    offer = open_offer(run.store, run.request.offer or "")
    moment, plan = run.request.moment(run.config.clinic), plan_of(offer)
    seen = steps.look(run, server, moment, holds=holds_but(run.store, offer.course))
    if steps.is_stale(run, seen, plan):
        return "stale"
    if run.request.dry_run:
        return "dry-run"
    units = write_units(seen.reading, plan.schedule, run.id)
    if comment := run.request.comment:
        units = [unit.replace(writes=tuple(_commented(w, comment) for w in unit.writes)) for unit in units]
    _, clashes = steps.write(run, server, seen, plan, units)
    if not run.unwritten:
        run.store.offers.mark_booked(offer, run.id)
    return steps.wrap_up(run, clashes)

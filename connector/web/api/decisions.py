"""What people decide: options, waivers and special hours."""

from datetime import UTC, datetime

from flask import Response
from pydantic import Field

from connector.report.choices import run_of
from connector.report.model import Attention, Call
from connector.runs import decisions
from connector.runs.request import LONGEST_COMMENT
from connector.runs.store.decisions import Decision
from connector.runs.store.hours import ListedHours
from connector.web.access import caller, record_view
from connector.web.api import shapes
from connector.web.api.route import JSON, Router
from connector.web.api.runs import get_run, queued
from connector.web.messages.problems import require_success
from connector.web.service import service
from engine.model import Frozen, Instant, SpecialHours

router = Router("Decisions", "/v1")


class OptionQuery(Frozen):
    run: str | None = Field(None, max_length=64)
    """A run's id. Default: the last night and the runs since."""


class OptionList(Frozen):
    items: list[Attention]
    """Each has its options, the one that bends least first."""


class Acceptance(Frozen):
    reason: str = Field(min_length=1, max_length=LONGEST_COMMENT)
    """Why. It is kept with the waiver and in the Provenance."""
    dry_run: bool = False
    """Check it against fresh data, but store and write nothing."""
    now: Instant | None = None
    """Act as at this moment. Default: the present, by the clock of the run that gave the option."""


class Accepted(Frozen):
    run: shapes.Run
    waiver: Decision | None
    """None after a dry run."""
    calls: tuple[Call, ...]
    """Whom to phone."""


class WaiverQuery(Frozen):
    past: bool = False
    """Also the withdrawn ones, and those of finished courses."""


class WaiverList(Frozen):
    waivers: list[Decision]
    """The oldest first."""


class HoursList(Frozen):
    hours: list[ListedHours]
    """Of two that replace the usual hours, the later counts."""


@router.add(
    "GET",
    "/options",
    role="viewer",
    errors={404: "There is no such run.", 410: "The run has no report."},
)
def list_options(query: OptionQuery) -> OptionList:
    """List what can be decided.

    The courses that cannot keep every rule, with their options, and the warnings that can be accepted.
    """
    items = decisions.options(service().config, query.run, store=service().store)
    for run_id in dict.fromkeys(run_of(item.options[0].id) for item in items):
        record_view(run_id, "options")
    return OptionList(items=items)


@router.add(
    "POST",
    "/options/{option_id}/accept",
    role="doctor",
    errors={
        404: "There is no such option.",
        409: "The option is stale or already accepted, or another run is writing.",
        410: "The report of the run with this Idempotency-Key has passed the retention period.",
        502: "The FHIR server could not be read or written.",
    },
    example={"reason": "Agreed with the treating doctor"},
)
def accept_option(option_id: str, body: Acceptance, key: str | None) -> Accepted:
    """Accept an option or a warning.

    Reads the FHIR server again. Unless the option has gone stale, its waiver is stored and its changes
    are written.
    """
    report = service().accept(option_id, caller().actor, key, body.reason, body.dry_run, body.now)
    require_success(report)
    record_view(report.run.id, "calls")
    waiver = service().store.decisions.find(report.run.id)
    return Accepted(run=get_run(report.run.id), waiver=waiver, calls=report.calls)


@router.add("GET", "/waivers", role="viewer")
def list_waivers(query: WaiverQuery) -> WaiverList:
    """List the waivers in force.

    With who accepted each, and why.
    """
    record_view("", "waivers")
    return WaiverList(waivers=decisions.waivers(service().config, past=query.past, store=service().store))


@router.add(
    "POST",
    "/waivers/{waiver_id}/withdraw",
    role="doctor",
    errors={404: "There is no such waiver.", 409: "It is already withdrawn, or another run is writing."},
)
def withdraw_waiver(waiver_id: str) -> Decision:
    """Withdraw a waiver.

    No appointment moves. The next run mends or reports what the waiver allowed.
    """
    return service().withdraw(waiver_id, caller().actor)


@router.add("GET", "/hours", role="viewer")
def list_hours() -> HoursList:
    """List the special hours that are not over.

    Those of the config come first, and have no id.
    """
    clinic = service().config.clinic
    return HoursList(
        hours=service().store.hours.listed(clinic, clinic.calendar.local(datetime.now(UTC)).date())
    )


@router.add(
    "POST",
    "/hours",
    role="clerk",
    status=202,
    answers={JSON: shapes.Run},
    example={
        "kind": "extra",
        "hours": [{"start": "17:00", "end": "20:00"}],
        "first": "2030-01-07",
        "last": "2030-01-11",
    },
)
def add_hours(body: SpecialHours, key: str | None) -> Response:
    """Add special hours.

    Queues a repair, which stores them under its own id and moves the patients whom shorter hours hit.
    Without `first` they hold from today. For a dry run, give them as `special_hours` when starting a run.
    """
    return queued(shapes.run_request(kind="repair", special_hours=body), key)


@router.add(
    "POST",
    "/hours/{hours_id}/change",
    role="clerk",
    status=202,
    answers={JSON: shapes.Run},
    errors={404: "There are no such hours."},
    example={"hours": [{"start": "17:00", "end": "19:00"}], "last": "2030-01-11"},
)
def change_hours(hours_id: str, body: SpecialHours, key: str | None) -> Response:
    """Change special hours.

    Queues one repair, which ends them and adds these in their place.
    """
    ends = service().store.hours.get(hours_id).id
    return queued(shapes.run_request(kind="repair", ends_hours=ends, special_hours=body), key)


@router.add(
    "POST",
    "/hours/{hours_id}/end",
    role="clerk",
    status=202,
    answers={JSON: shapes.Run},
    errors={404: "There are no such hours."},
)
def end_hours(hours_id: str, key: str | None) -> Response:
    """End special hours.

    Queues a repair, which ends them and moves the patients who were booked in them. Hours that have begun
    today hold for the rest of it.
    """
    return queued(shapes.run_request(kind="repair", ends_hours=service().store.hours.get(hours_id).id), key)

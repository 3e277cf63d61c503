"""Failures as answers: problem+json from the API, OperationOutcome from its FHIR routes, else a page."""

import logging
import traceback
from http import HTTPStatus

from flask import Response, render_template, request
from pydantic import ConfigDict, ValidationError
from pydantic_core import ErrorDetails, to_json
from werkzeug.exceptions import HTTPException, MethodNotAllowed, NotFound

from connector.desk.letters import UnknownLetterError
from connector.errors import BusyError, FractioError, InputError, ServerError
from connector.fhir.operations.outcome import error_outcome
from connector.report.model import Report
from connector.runs.errors import ConflictError
from connector.runs.stages.choices import UnknownOptionError
from connector.runs.store.breakdowns import UnknownBreakdownError
from connector.runs.store.database import StoreError
from connector.runs.store.decisions import UnknownWaiverError
from connector.runs.store.documents import NoReportError
from connector.runs.store.hours import UnknownHoursError
from connector.runs.store.offers import UnknownOfferError
from connector.runs.store.runs import UnknownRunError
from connector.runs.store.tasks import UnknownTaskError
from connector.web.security.limits import MalformedError
from engine.model import Frozen

MEDIA_TYPE = "application/problem+json"
FHIR_MEDIA_TYPE = "application/fhir+json"
FHIR_BASE = "/v1/fhir"
_MOST_FAULTS = 20

# The first that fits counts.
_STATUS: dict[type[FractioError], int] = {
    MalformedError: 400,
    UnknownRunError: 404,
    UnknownOfferError: 404,
    UnknownOptionError: 404,
    UnknownWaiverError: 404,
    UnknownHoursError: 404,
    UnknownTaskError: 404,
    UnknownBreakdownError: 404,
    UnknownLetterError: 404,
    NoReportError: 410,
    ConflictError: 409,
    BusyError: 409,
    InputError: 422,
    ServerError: 502,
    FractioError: 503,
}

log = logging.getLogger(__name__)


class Fault(Frozen):
    field: str
    """Such as breakdown.end. Empty for the body as a whole."""
    message: str


class ProblemDetails(Frozen):
    """A failure, as RFC 9457 describes it."""

    __qualname__ = "Problem"  # with the title, its published name in the OpenAPI document
    model_config = ConfigDict(title="Problem")

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    """The cause and the fix."""
    errors: tuple[Fault, ...] = ()
    """Each field that is wrong."""


class InvalidError(InputError):
    """A body, a query or a form does not fit its type."""

    def __init__(self, failure: ValidationError) -> None:
        self.faults = tuple(map(_fault, failure.errors(include_input=False)[:_MOST_FAULTS]))
        super().__init__("; ".join(f"{f.field}: {f.message}".removeprefix(": ") for f in self.faults))


def _fault(error: ErrorDetails) -> Fault:
    message = "There is no such field" if error["type"] == "extra_forbidden" else error["msg"]
    field = ".".join(map(str, error["loc"]))
    return Fault(field=field[:200], message=message.removeprefix("Value error, ")[:300])


def problem(status: int, detail: str, errors: tuple[Fault, ...] = ()) -> ProblemDetails:
    return ProblemDetails(title=HTTPStatus(status).phrase, status=status, detail=detail, errors=errors)


def require_success(report: Report) -> None:
    """Refuse a request whose run did not do what was asked."""
    run = report.run
    cause = f"run {run.id} ended as {run.outcome}. {run.error or report.headline}"
    if run.outcome in ("stale", "blocked", "cancelled"):
        raise ConflictError(cause)
    if run.outcome in ("failed", "incomplete"):
        raise ServerError(cause)


def encoded(path: str, found: ProblemDetails) -> tuple[str, bytes]:
    """The media type and the body."""
    if path == FHIR_BASE or path.startswith(f"{FHIR_BASE}/"):
        return FHIR_MEDIA_TYPE, to_json(error_outcome(found.status, found.detail))
    return MEDIA_TYPE, to_json(found)


def explain(error: Exception) -> ProblemDetails:
    if isinstance(error, HTTPException):
        return problem(error.code or 500, _description(error))
    if isinstance(error, StoreError):  # its message names the database, and the caller may be anybody
        log.error("%s", error)
        return problem(503, "the run store cannot be used: see the service's log")
    if isinstance(error, FractioError):
        status = next(status for kind, status in _STATUS.items() if isinstance(error, kind))
        return problem(status, str(error), error.faults if isinstance(error, InvalidError) else ())
    # The error's own text stays out of the log: it may quote patient data.
    frames = "".join(traceback.format_tb(error.__traceback__))
    log.error("%s in %s\n%s", type(error).__name__, request.endpoint, frames)
    return problem(500, "Fractio has a fault: see the service's log")


def _description(error: HTTPException) -> str:
    if isinstance(error, MethodNotAllowed):
        return f"this address takes only {', '.join(sorted(error.valid_methods or ()))}"
    if error.description == NotFound.description:
        return "there is nothing at this address" + ": /v1/docs lists the routes" * _is_api()
    return error.description or error.name


def _is_api() -> bool:
    return request.path == "/v1" or request.path.startswith("/v1/")


def answer(error: Exception) -> Response:
    found = explain(error)
    if _is_api() or request.accept_mimetypes.best_match([MEDIA_TYPE, "text/html"]) != "text/html":
        media_type, body = encoded(request.path, found)
        response = Response(body, found.status, mimetype=media_type)
    else:
        response = Response(render_template("problem.html", problem=found), found.status)
    if isinstance(error, HTTPException):
        response.headers.extend(header for header in error.get_headers() if header[0] != "Content-Type")
    if isinstance(error, BusyError | StoreError):
        response.headers["Retry-After"] = "10"
    return response

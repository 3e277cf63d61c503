"""Checking a posted Bundle. It runs in the worker's process, parsing included, as a Bundle can be large."""

from datetime import UTC, date, datetime

from pydantic_core import to_json

from connector.config import Config
from connector.fhir.operations.outcome import audit_outcome
from connector.fhir.operations.parameters import bundle_in
from connector.fhir.read.reader import read_bundle
from connector.web.security.limits import parse_json
from validators import validate


def check_bundle(config: Config, body: bytes, today: date | None) -> bytes:
    """The OperationOutcome, as JSON."""
    moment = config.clinic.calendar.at(today) if today else datetime.now(UTC)
    reading = read_bundle(bundle_in(parse_json(body)), config.clinic, moment, config.fhir)
    return to_json(audit_outcome(reading.snapshot, validate(reading.snapshot), reading.resources))

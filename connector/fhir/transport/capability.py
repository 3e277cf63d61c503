"""How to write to a server: by the config, else by its CapabilityStatement, and by what it then refuses."""

import re
from dataclasses import dataclass, field

from connector.errors import InputError
from connector.fhir.mapping.elements import Resource, part, parts, text
from connector.fhir.settings import FhirSettings, WriteMode
from connector.fhir.transport.answers import is_login, issues, own_words

_TOO_LARGE = re.compile(
    r"too (many|large|big|long)|limit|exceed|more (\w+ ){1,3}than|maximum (number|bundle|of)", re.I
)
_NO_CLIENT_IDS = re.compile(r"update.?create|client.?(assigned|specified)|(not|n't) (be )?creat", re.I)
_CONDITIONAL_LIMIT = 8
"""Medplum's limit on a Bundle with a conditional entry."""


@dataclass
class Abilities:
    settings: FhirSettings
    write_mode: WriteMode
    bundle_limit: int
    software: str = ""
    kinds: dict[str, Resource] = field(default_factory=dict)
    """The types that it lists. With none listed, all are assumed."""
    batch_reads: bool = True
    keeps_ids: bool = True
    conditional_create: bool = True

    @property
    def request_size(self) -> int:
        if self.write_mode == "single":
            return 1
        return self.bundle_limit if self.keeps_ids else min(self.bundle_limit, _CONDITIONAL_LIMIT)

    def learn_of_bundles(self, status: int, outcome: Resource, entries: int, mode: str) -> bool:
        """True if the Bundle was refused for its form, and a form remains to be tried."""
        if is_login(outcome):
            return False
        issue_codes = {text(issue, "code") for issue in issues(outcome)}
        is_large = issue_codes & {"too-costly", "too-long"} or _TOO_LARGE.search(own_words(outcome))
        if entries > 1 and (status == 413 or (status in (400, 422) and is_large)):
            self.bundle_limit = max(1, entries // 2)
            return True
        # A 403 counts too: some servers allow Bundles only to a client with rights to every type.
        if status not in (403, 404, 405, 501) and not (
            status in (400, 422) and "not-supported" in issue_codes
        ):
            return False
        if mode == "batch":
            self.batch_reads = False
        if self.settings.write_mode == "auto" and self.write_mode == mode:
            self.write_mode = "batch" if self.batch_reads else "single"
            return True
        return False

    def learn_of_ids(self, status: int, outcome: Resource, *, of_bundle: bool = False) -> bool:
        """True if a PUT to a new id was refused as such, and POST may be used."""
        is_missing = status == 404 and any(text(issue, "code") == "not-found" for issue in issues(outcome))
        says_so = status in (400, 403, 404, 405, 422) and _NO_CLIENT_IDS.search(own_words(outcome))
        is_refused = is_missing or says_so or (status in (404, 405) and not of_bundle)
        if is_refused and not is_login(outcome) and self.settings.create_with == "auto":
            self.keeps_ids = False
            return True
        return False


def abilities_of(statement: Resource, settings: FhirSettings) -> Abilities:
    version = text(statement, "fhirVersion")
    if version and not version.startswith("4."):
        raise InputError(
            f"{settings.url} speaks FHIR {version[:12]}, not R4: set [fhir] url to its R4 address"
        )
    rest = next((entry for entry in parts(statement, "rest") if text(entry, "mode") != "client"), {})
    kinds = {text(entry, "type"): entry for entry in parts(rest, "resource")}
    is_aria, appointment = settings.profile == "aria", kinds.get("Appointment", {})
    offered = set() if is_aria else {text(entry, "code") for entry in parts(rest, "interaction")}
    best: WriteMode = (
        "transaction" if "transaction" in offered else "batch" if "batch" in offered else "single"
    )
    may_put = not is_aria and appointment.get("updateCreate") is not False
    return Abilities(
        settings=settings,
        software=text(part(statement, "software"), "name")[:80],
        kinds=kinds,
        write_mode=best if settings.write_mode == "auto" else settings.write_mode,
        batch_reads="batch" in offered and settings.write_mode != "single",
        bundle_limit=settings.bundle_limit,
        keeps_ids=may_put if settings.create_with == "auto" else settings.create_with == "put",
        # ARIA may drop the identifier on which the condition rests.
        conditional_create=not is_aria and appointment.get("conditionalCreate") is True,
    )

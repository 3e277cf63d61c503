"""The [fhir] section of the config."""

from datetime import date
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from connector.settings import ConfigPath, Secret
from engine.model.base import Fractions, Frozen, Modality, Name, Priority

WriteMode = Literal["transaction", "batch", "single"]
_LONGEST_PAUSE = 300


def _web_address(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError("give a full address, such as https://fhir.hospital.example/r4")
    if parts.username or parts.password:
        raise ValueError("keep the user and password out of the address: put them in [fhir.auth]")
    if parts.query or parts.fragment or not url.isprintable() or " " in url:
        raise ValueError("give the address without spaces, ? or #")
    return url


WebAddress = Annotated[str, AfterValidator(_web_address)]

_NEEDED = {
    "none": (),
    "bearer": ("token",),
    "basic": ("username", "password"),
    "client-secret": ("client_id", "client_secret"),
    "smart": ("client_id", "private_key", "key_id"),
}
_OPTIONAL = {"client-secret": ("token_url", "scope", "secret_in"), "smart": ("token_url", "scope")}


class AuthSettings(Frozen):
    """How Fractio proves who it is to the FHIR server."""

    method: Literal["none", "bearer", "basic", "client-secret", "smart"] = "none"
    """With smart, SMART Backend Services."""
    token: Secret | None = None
    """For bearer: the token."""
    username: str | None = None
    """For basic: the user."""
    password: Secret | None = None
    """For basic: the password."""
    client_id: str | None = None
    """For client-secret and smart: the registered client."""
    client_secret: Secret | None = None
    """For client-secret: the secret."""
    secret_in: Literal["header", "body"] = "header"
    """For client-secret: whether the token request has it in a Basic header or in the form."""
    private_key: Secret | None = None
    """For smart: an RSA or P-384 key as PEM or JWK. It signs with RS384 or ES384."""
    key_id: str | None = None
    """For smart: the key's kid in the registered key set."""
    token_url: WebAddress | None = None
    """For client-secret and smart. Default: from the server's .well-known/smart-configuration."""
    scope: str | None = None
    """For client-secret and smart. Default: for smart the system scopes that Fractio uses, else none."""

    @model_validator(mode="after")
    def _fits_method(self) -> Self:
        needed = _NEEDED[self.method]
        if missing := [name for name in needed if getattr(self, name) is None]:
            raise ValueError(f"the method {self.method} needs {' and '.join(missing)}")
        used = {"method", *needed, *_OPTIONAL.get(self.method, ())}
        if spare := sorted(set(self.model_dump(exclude_defaults=True)) - used):
            raise ValueError(f"the method {self.method} does not use {spare[0]}: remove it, or set method")
        return self


class OrderRule(Frozen):
    """Maps orders to a protocol. An order must meet every condition given; the first rule that fits wins."""

    protocol: Name
    """The protocol of the orders that fit."""
    code: Name | None = None
    """A code, or system|code, in the order's code, category, details, reasons or technique."""
    body_site: Name | None = None
    """A code or text of the order's bodySite."""
    modality: Modality | None = None
    """The order's modality."""
    fractions: Fractions | None = None
    """The number of fractions that the order states."""
    frequency: Name | None = None
    """A code or text in occurrenceTiming.code, such as "5 Times a week"."""
    identifier: Name | None = None
    """The order's id, or one of its identifiers."""
    follows: Name | None = None
    """The protocol of the phase in the same course that must end first."""
    concurrent: bool = False
    """Whether such a phase may run beside the other phases of its course."""
    same_visit_as: Name | None = None
    """The protocol of the patient's phase or course that such an order comes right after, in one visit."""
    emergency: bool = False
    """Whether such an order is an emergency, unless it says otherwise."""


class FhirSettings(Frozen):
    """Where orders are read and appointments written."""

    url: WebAddress | None = None
    """The base address of a FHIR R4 server."""
    folder: ConfigPath = Field(Path("fhir"), validate_default=True)
    """Without a url: a folder of NDJSON, Bundles or single resources."""
    profile: Literal["standard", "aria"] = "standard"
    """With aria, appointments take the shape that Varian ARIA's guide describes."""
    healthcare_service: Name | None = None
    """The id of a HealthcareService to add to each appointment. The aria profile needs it."""
    activity: Name | None = None
    """The server's own serviceType for a fraction, as system|code. The aria profile needs it."""
    fraction_types: tuple[Name, ...] = ()
    """Further serviceType codes or texts that mark an appointment as a fraction."""
    non_blocking_types: tuple[Name, ...] = ()
    """Codes or texts of appointments that do not keep a patient from treatment, such as a stay on a ward."""
    not_machines: tuple[Name, ...] = ()
    """Locations and Devices that stand for none of the machines, such as "Location/department"."""
    marks_fractions_since: date | None = None
    """From this day on, staff mark every fraction that they give, and one left unmarked is made up."""
    approval: Literal["none", "task", "planned-phase"] = "none"
    """What on the server approves a plan: a completed Task about the order, or its active planned phase."""
    approval_types: tuple[Name, ...] = ()
    """For task: the codes or texts of such Tasks."""
    patient_system: Name | None = None
    """The identifier system of the hospital's patient numbers. Default: a patient's first identifier."""
    auth: AuthSettings = AuthSettings()
    """How to sign in."""
    ca_file: ConfigPath | None = None
    """PEM certificates to trust in place of the public ones."""
    client_certificate: ConfigPath | None = None
    """A PEM certificate to show to the server."""
    client_key: ConfigPath | None = None
    """Its PEM key, unless that is in the same file."""
    client_key_password: Secret | None = None
    """The password of that key, if it has one."""
    proxy: WebAddress | None = None
    """An HTTP proxy. The environment's proxy variables are not used."""
    timeout_seconds: float = Field(60, gt=0, le=3600)
    """How long to wait for the server."""
    retries: int = Field(4, ge=0, le=10)
    """How often to try again after a lost connection, 429 or 5xx."""
    retry_seconds: float = Field(0.5, ge=0, le=60)
    """The first pause before trying again. It doubles each time; a longer Retry-After wins."""
    page_size: int = Field(1000, ge=1, le=10_000)
    """The results to ask for per page."""
    check_total: bool = True
    """Refuse a search that ends before its own total. Turn it off where totals are estimates."""
    narrow_search: bool = False
    """Search appointments by machine and patient, not by date alone. For a whole hospital's server."""
    write_mode: Literal["auto", "transaction", "batch", "single"] = "auto"
    """How to send a course. With auto, the best that the CapabilityStatement offers."""
    create_with: Literal["auto", "put", "post"] = "auto"
    """PUT to ids that Fractio derives, or POST with an identifier. With auto, PUT where it is allowed."""
    bundle_limit: int = Field(50, ge=1, le=1000)
    """Most entries in a Bundle. A longer course is sent in parts."""
    unknown_minutes: int = Field(60, ge=1, le=1440)
    """How long an appointment without a usable end is taken to last."""
    max_order_age_days: int = Field(365, ge=1, le=73_000)
    """An unfinished order on which nothing has happened for longer goes to a person."""
    priorities: dict[Literal["stat", "asap", "urgent", "routine"], Priority] = Field(
        default={"stat": "A", "asap": "A", "urgent": "B", "routine": "C"}
    )
    """What an order's FHIR priority means. For one left out, the protocol's priority holds."""
    orders: tuple[OrderRule, ...] = ()
    """Rules for orders that do not name their protocol."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.url and "folder" in self.model_fields_set:
            raise ValueError("give either url or folder")
        if (self.client_key or self.client_key_password) and not self.client_certificate:
            raise ValueError("a client key needs client_certificate")
        if (self.approval == "task") != bool(self.approval_types):
            raise ValueError('approval = "task" and approval_types go together')
        if self.profile == "aria" and not (self.healthcare_service and self.activity):
            raise ValueError("the aria profile needs healthcare_service and activity")
        return self

    def pause_before(self, retry: int, asked: float) -> float:
        """The seconds to wait before the nth retry, if the server has asked for so many."""
        return min(max(self.retry_seconds * 2.0 ** (retry - 1), asked), _LONGEST_PAUSE)

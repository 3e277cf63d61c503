"""The [store] and [jobs] sections of the config."""

from datetime import time
from pathlib import Path
from typing import Literal

from pydantic import Field, field_validator

from connector.files.cells.values import is_clock, to_clock
from connector.settings import ConfigPath, Secret
from engine.model.base import Frozen


class StoreSettings(Frozen):
    """Where runs and their reports are kept. A store serves one clinic."""

    path: ConfigPath = Field(Path("fractio.db"), validate_default=True)
    """The SQLite file, used unless url is set."""
    url: str | None = None
    """A PostgreSQL database, such as postgresql://fractio@db/fractio."""
    password: Secret | None = None
    """The password for url."""
    reports: ConfigPath = Field(Path("reports"), validate_default=True)
    """The folder that gets each run's report as HTML and JSON."""
    retention_days: int = Field(90, ge=1, le=36_500)
    """After this many days a run loses its patient data: its report, report files and journal."""
    audit_days: int = Field(3650, ge=1, le=36_500)
    """How long the audit trail is kept."""

    @field_validator("url")
    @classmethod
    def _postgres(cls, url: str | None) -> str | None:
        if url is None:
            return None
        scheme, _, rest = url.partition("://")
        if scheme not in ("postgresql", "postgres", "postgresql+psycopg"):
            raise ValueError("give a postgresql:// address, or use path for SQLite")
        if ":" in rest.rpartition("@")[0] or "password=" in rest:
            raise ValueError('keep the password out of the address: set password = { env = "NAME" }')
        return url


class JobSettings(Frozen):
    """When `fractio serve` starts runs, and what every run does before and after it writes."""

    nightly: time | Literal[False] = time(22)
    """The local time of the nightly job, or false for none."""
    beam_day: time | Literal[False] = time(6, 30)
    """The local time at which an ion centre's day is planned, or false for never."""
    catch_up: bool = True
    """Whether a timed job that was missed while the service was down runs when the service is back."""
    approval: Literal["none", "required"] = "none"
    """With "required", the plan of a night, a repair or a morning's beam day waits for an admin."""
    hold_minutes: int = Field(15, ge=1, le=1440)
    """How long an offer can be booked, and how long a hold keeps its times free."""
    timeout_minutes: int = Field(120, ge=1, le=2880)
    """The service stops a run that takes longer."""
    webhook: str | Secret | None = None
    """An address that is told of each failed or blocked run. Give it as a secret if it holds one."""
    webhook_token: Secret | None = None
    """Sent to the webhook as a bearer token."""

    @field_validator("nightly", "beam_day", mode="before")
    @classmethod
    def _local_time(cls, given: object) -> object:
        if given is False:
            return given
        try:
            clock = to_clock(given) if is_clock(given) else time.fromisoformat(given)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            clock = None
        if clock is None or clock.tzinfo:
            raise ValueError('give a local time such as "22:00", or false')
        return clock

    @field_validator("webhook", mode="before")
    @classmethod
    def _http(cls, given: object) -> object:
        if isinstance(given, str) and not given.startswith(("http://", "https://")):
            raise ValueError("give an http:// or https:// address")
        return given

"""The [service] section of the config."""

from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, field_validator

from connector.settings import ConfigPath
from engine.model.base import Frozen, Name


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


def require_https(address: str) -> str:
    parts = urlsplit(address)
    if not parts.hostname or parts.scheme not in ("http", "https"):
        raise ValueError("give an https:// address")
    if parts.scheme == "http" and not is_loopback(parts.hostname):
        raise ValueError("give an https:// address: keys that come over plain http could be anybody's")
    return address


Https = Annotated[str, AfterValidator(require_https)]


class OidcSettings(Frozen):
    """Lets the API accept JWT access tokens from the hospital's OpenID Connect provider."""

    issuer: Https
    """The provider's address, exactly as it stands in a token's iss claim."""
    audience: Name
    """What a token's aud claim must hold."""
    roles: dict[str, Literal["viewer", "clerk", "doctor", "integrator", "admin"]] = Field(min_length=1)
    """The role that each value of roles_claim gives. A token with none of these values is refused."""
    roles_claim: Name = "roles"
    """The claim that lists roles, groups or scopes. Dots lead into objects, as in realm_access.roles."""
    name_claim: Name = "sub"
    """The claim that names the caller in the audit trail."""
    jwks_url: Https | None = None
    """Where the provider's keys are. Default: as its discovery document says."""
    ca_file: ConfigPath | None = None
    """The certificates to trust for the provider, as PEM. Default: the usual public ones."""


class ServiceSettings(Frozen):
    """Where `fractio serve` listens, and its limits."""

    host: Name = "127.0.0.1"
    """The address to listen on. The service speaks plain HTTP: put a TLS proxy in front of it."""
    port: int = Field(8700, ge=0, le=65_535)
    """The port to listen on, or 0 for any free one."""
    public_url: str | None = None
    """The address at which people reach the service. With https, the login cookie travels over TLS only."""
    trusted_proxy: Name | None = None
    """The proxy whose X-Forwarded-For and X-Forwarded-Proto are believed: its IP address, or * for any."""
    threads: int = Field(16, ge=4, le=256)
    """How many requests are served at once. At most half of them wait for a planner."""
    session_minutes: int = Field(480, ge=1, le=43_200)
    """How long a login to the pages lasts."""
    max_bundle_mb: int = Field(64, ge=1, le=1024)
    """The largest Bundle that can be posted for validation. Any other body may have 1 MB."""
    requests_per_minute: int = Field(60_000, ge=1)
    """How many requests one token or user may make of one process in a minute."""
    actions_per_minute: int = Field(600, ge=1)
    """How many of those may start work or change something."""
    letters: ConfigPath = Field(Path("letters"), validate_default=True)
    """A folder of templates for patients' letters, such as Français.html. Default: one in English."""
    oidc: OidcSettings | None = None
    """Accept the tokens of an OpenID Connect provider, besides Fractio's own."""

    @field_validator("public_url")
    @classmethod
    def _origin(cls, address: str | None) -> str | None:
        if address is None:
            return None
        parts = urlsplit(address)
        extras = parts.path.strip("/") or parts.query or parts.fragment or parts.username
        if parts.scheme not in ("http", "https") or not parts.hostname or extras:
            raise ValueError("give a scheme and a host without a path, such as https://fractio.example.org")
        return address.rstrip("/")

"""The one interface to a FHIR server, a folder and a posted Bundle."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Literal, NamedTuple, Self

from connector.errors import ServerError
from connector.fhir.mapping.elements import Resource, last_updated, moment
from connector.fhir.mapping.ids import name_of
from connector.fhir.settings import FhirSettings, WriteMode
from connector.fhir.transport.capability import Abilities
from connector.fhir.transport.partial import label_of, stand_in, why_partial
from connector.fhir.transport.query import Query
from connector.fhir.transport.writes import Write

_CLOCKS_DIFFER = timedelta(seconds=30)


class SearchRefusedError(ServerError):
    """The server does not understand a search."""

    def __init__(self, message: str, outcome: Resource | None = None) -> None:
        super().__init__(message)
        self.outcome = outcome or {}


class WithheldError(ServerError):
    """The server keeps back some or all of what a search should find."""


class Reads(NamedTuple):
    """What came of reading by id. Each is by the Type/id that was asked for."""

    found: dict[str, Resource]
    refused: dict[str, str]
    """Why the server does not show a resource that may well exist, or shows only part of it."""
    merged_into: dict[str, Resource]
    """Of the refused: the other record with which the server answered."""


class Reply(NamedTuple):
    """The server's word on one write."""

    state: Literal["written", "conflict", "refused", "busy", "resend", "unknown"]
    """Busy: not written, worth another try after a pause. Resend: not written, and the next try will take a
    form that this server accepts."""
    reference: str = ""
    message: str = ""
    retry_after: float = 0
    version: str = ""
    """The version that the write made, if the server tells it."""


class Server(ABC):
    is_local = True
    """Whether all resources are at hand, so that a search costs nothing and never lags."""

    def __init__(self, settings: FhirSettings, name: str) -> None:
        self.settings = settings
        self.name = name

    @abstractmethod
    def search(self, query: Query) -> list[Resource]:
        """All that match and no others. It raises ServerError rather than answer in part.

        For one that can't be had whole it gives `partial.stand_in`, or else raises WithheldError.
        """

    @abstractmethod
    def _shown(self, references: Collection[str], *, batched: bool = False) -> Reads:
        """What the server gives for each, whole or not."""

    @abstractmethod
    def write(self, writes: Sequence[Write]) -> list[Reply]:
        """Send at most `request_size` writes in one request. ServerError leaves their fate unknown."""

    def read(self, references: Collection[str], *, batched: bool = False) -> dict[str, Resource]:
        """The current state of those that exist, by Type/id. Only `batched` may send a POST.

        For one that can't be had whole it gives `partial.stand_in`, or else raises ServerError.
        """
        reads = self._shown(references, batched=batched)
        for name, cause in reads.refused.items():
            raise ServerError(f"cannot read {name} at {self.name}: {cause}")
        return {name: self._usable(resource) for name, resource in reads.found.items()}

    def try_read(self, references: Collection[str], *, batched: bool = False) -> Reads:
        """Like `read`, but one that the server does not show whole fails alone."""
        reads = self._shown(references, batched=batched)
        partial = {name: why for name, resource in reads.found.items() if (why := why_partial(resource))}
        whole = {name: resource for name, resource in reads.found.items() if name not in partial}
        return reads._replace(found=whole, refused=reads.refused | partial)

    def _matching(self, query: Query, resources: Iterable[Resource]) -> list[Resource]:
        return [
            self._usable(resource)
            for resource in resources
            if (query.may_match(resource) if label_of(resource) else query.matches(resource))
        ]

    def _usable(self, resource: Resource) -> Resource:
        if not (why := why_partial(resource)):
            return resource
        if (usable := stand_in(resource, why)) is None:
            raise WithheldError(f"cannot use {name_of(resource)} at {self.name}: {why}")
        return usable

    def history(self, reference: str) -> list[Resource]:
        """The latest versions of a resource, the newest first. Empty if the server does not tell them."""
        return []

    def may_have_changed(self, since: datetime, references: Collection[str]) -> bool:
        """False only if none of these has. The server's clock may be somewhat behind."""
        found = self.try_read(references).found
        times = (moment(last_updated(found.get(name, {})), UTC) for name in references)
        return any(time is None or time > since - _CLOCKS_DIFFER for time in times)

    def can_search(self, kind: str, parameter: str) -> bool:
        """False if the server is known to lack this search parameter."""
        return True

    def count(self, query: Query) -> int | None:
        """How many match, where asking is cheaper than reading them."""
        return None

    def supports(self, kind: str) -> bool:
        return True

    @cached_property
    def abilities(self) -> Abilities:
        mode = "transaction" if self.settings.write_mode == "auto" else self.settings.write_mode
        return Abilities(self.settings, mode, self.settings.bundle_limit)

    @property
    def write_mode(self) -> WriteMode:
        return self.abilities.write_mode

    @property
    def request_size(self) -> int:
        return self.abilities.request_size

    @property
    def keeps_ids(self) -> bool:
        """Whether a new resource gets the id that Fractio gives it."""
        return self.abilities.keeps_ids

    @property
    def creates_once(self) -> bool:
        """Whether sending a new resource twice leaves one."""
        return self.keeps_ids or self.abilities.conditional_create

    def close(self) -> None:  # noqa: B027
        """Release what is held."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

"""Follow a search to its last page, or fail: a partial answer is never used."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from urllib.parse import urlencode, urljoin, urlsplit

import httpx

from connector.errors import ServerError
from connector.fhir.mapping.elements import Resource, last_updated, moment, part, parts, text
from connector.fhir.settings import FhirSettings
from connector.fhir.transport.answers import NEEDS_STORE, NotJson, describe, is_login, json_of, tells_of_more
from connector.fhir.transport.client import Client
from connector.fhir.transport.partial import as_subset, label_of
from connector.fhir.transport.server import SearchRefusedError, WithheldError

_FAILED_PASSES = 3
_MOST_FRUITLESS_PAGES = 200
_CLOCK_SLACK = timedelta(seconds=5)


class TooLongError(WithheldError):
    """The server gives the first pages of a search and not the rest, so narrower searches may do better."""

    def __init__(self, message: str, found: list[Resource]) -> None:
        super().__init__(message)
        self.found = found


class _ExpiredError(ServerError):
    """A new search may do better."""


@dataclass
class _Pass:
    """One walk through the pages."""

    began: datetime | None = None
    """By the server's clock."""
    found: dict[str, Resource] = field(default_factory=dict)
    later: list[Resource] = field(default_factory=list)
    """What came after the first page."""
    totals: list[int | None] = field(default_factory=list)
    """Of each page."""
    has_repeats: bool = False

    @property
    def total(self) -> int | None:
        """The last, as earlier ones may be estimates."""
        return next((total for total in reversed(self.totals) if total is not None), None)

    @property
    def is_certain(self) -> bool:
        """Whether no row can have slipped between two pages.

        As many as there were at the start, of which none is newer than the start, are those very ones.
        """
        if len(self.totals) == 1:
            return True
        if self.began is None or not self.totals[0] == self.total == len(self.found):
            return False
        changed = (moment(last_updated(resource), UTC) for resource in self.later)
        return all(time and time < self.began for time in changed)


def total_of(page: Resource) -> int | None:
    return page["total"] if type(page.get("total")) is int else None


def next_link(page: Resource) -> str:
    links = (text(link, "url") for link in parts(page, "link") if text(link, "relation") == "next")
    return next(filter(None, links), "")


def _asked_at(response: httpx.Response) -> datetime | None:
    try:
        answered = parsedate_to_datetime(response.headers.get("Date", "").partition("GMT")[0] + "GMT")
    except (ValueError, TypeError):
        return None
    return answered.replace(tzinfo=UTC) - response.elapsed - _CLOCK_SLACK


def next_url(link: str, current: str, base: str, kind: str) -> str:
    """Always under `base`, so that credentials go nowhere else, whatever host the server names."""
    root = urlsplit(base)
    try:
        target = urlsplit(urljoin(current if link.startswith("?") else f"{base}/", link))
    except ValueError:
        raise ServerError(f"{base} gave a next link that is no address") from None
    path = target.path
    if not f"{path}/".startswith(f"{root.path}/") or "/../" in f"{path}/" or target.netloc != root.netloc:
        _, marker, below = f"{path}/".partition(f"/{kind}/")
        inside = path.removeprefix(root.path) if root.path and f"{path}/".startswith(f"{root.path}/") else ""
        path = root.path + (f"/{kind}/{below}".rstrip("/") if marker else inside)
    if "/../" in f"{path}/":
        raise ServerError(f"{base} gave a next link that leads elsewhere")
    return root._replace(path=path, query=target.query).geturl()


class Pager:
    def __init__(self, client: Client, base: str, settings: FhirSettings) -> None:
        self._client = client
        self._base = base
        self._settings = settings

    def first_page(self, kind: str, parameters: list[tuple[str, str]]) -> Resource:
        page = self._page(self._url(kind, parameters), kind, _Pass())
        self._matches(page, kind)
        return page

    def all(self, kind: str, parameters: list[tuple[str, str]]) -> dict[str, Resource | None]:
        """By id. None stands for one that an earlier pass found and the last did not.

        When a row leaves an earlier page, another slips from the next page unseen. So unless one pass is
        certain, there are two.
        """
        url = self._url(kind, [*parameters, ("_count", str(self._settings.page_size))])
        earlier: dict[str, Resource | None] = {}
        sound = failed = 0
        while True:
            walk = _Pass()
            try:
                self._follow(url, kind, walk)
                fault = self._fault(kind, walk)
            except _ExpiredError as error:
                fault = error
            if not fault and (sound or walk.is_certain):
                return earlier | walk.found
            earlier |= dict.fromkeys(walk.found)
            sound, failed = sound + (not fault), failed + bool(fault)
            if fault and failed == _FAILED_PASSES:
                raise fault

    def _url(self, kind: str, parameters: list[tuple[str, str]]) -> str:
        return f"{self._base}/{kind}?{urlencode(parameters, safe=',/:')}"

    def _follow(self, url: str, kind: str, walk: _Pass) -> None:
        visited: set[str] = set()
        fruitless = 0
        while url not in visited and fruitless < _MOST_FRUITLESS_PAGES:
            page = self._page(url, kind, walk)
            matches = self._matches(page, kind)
            fresh = matches.keys() - walk.found.keys()
            walk.has_repeats |= len(fresh) < len(matches)
            walk.found |= matches
            walk.later += matches.values() if visited else ()
            walk.totals.append(total_of(page) if self._settings.check_total else None)
            visited.add(url)
            fruitless = 0 if fresh else fruitless + 1
            if not (link := next_link(page)):
                return
            url = next_url(link, url, self._base, kind)
        if len(walk.found) != walk.total:
            raise ServerError(
                f"the pages of {kind} at {self._base} run in a circle, so some may be missing: tell its admin"
            )

    def _fault(self, kind: str, walk: _Pass) -> ServerError | None:
        count, total = len(walk.found), walk.total
        if walk.has_repeats and count != total:
            return ServerError(
                f"the pages of {kind} at {self._base} shift while they are read, so some may be missing: "
                "try again, or raise [fhir] page_size"
            )
        if total is None or count >= total:
            return None
        message = (
            f"{self._base} announced {total} of {kind} but gave {count}: try again, check Fractio's rights, "
            "or set [fhir] check_total = false if its totals are estimates"
        )
        return TooLongError(message, list(walk.found.values())) if walk.later else WithheldError(message)

    def _page(self, url: str, kind: str, walk: _Pass) -> Resource:
        response = self._client.request("GET", url)
        status, body, is_first = response.status_code, json_of(response), not walk.totals
        if response.is_success and body.get("resourceType") == "Bundle":
            walk.began = _asked_at(response) if is_first else walk.began
            return body
        if is_login(body) or (response.is_success and isinstance(body, NotJson)):
            raise ServerError(f"{self._base} answered a search for {kind} with {describe(status, body)}")
        message = f"{self._base} refused a search for {kind}: {describe(status, body)}"
        if status == 403 or (response.is_success and tells_of_more(body)):
            raise WithheldError(message)
        if response.is_success:
            raise ServerError(f"{self._base} answered a search for {kind} with no Bundle: check [fhir] url")
        if status in (404, 410) and not is_first:
            raise _ExpiredError(
                f"the pages of {kind} at {self._base} expire too soon: raise [fhir] page_size"
            )
        if status not in (400, 405, 422, 501):
            raise ServerError(message)
        if is_first:
            raise SearchRefusedError(f"{message}. {NEEDS_STORE}" if kind == "Device" else message, body)
        raise TooLongError(f"{message}, after {len(walk.found)} results", list(walk.found.values()))

    def _matches(self, page: Resource, kind: str) -> dict[str, Resource]:
        if (label := label_of(page)) not in ("", "SUBSETTED"):
            raise self._withheld(kind, label)
        found = {}
        for entry in parts(page, "entry"):
            resource = part(entry, "resource") or part(entry, "response", "outcome")
            if tells_of_more(resource):
                raise self._withheld(kind, describe(200, resource))
            if not resource and (text(entry, "fullUrl") or part(entry, "response")):
                raise self._withheld(kind, "an entry without its resource")
            if resource.get("resourceType") == kind:
                if not text(resource, "id"):
                    raise ServerError(f"{self._base} gave a {kind} without an id: tell its admin")
                resource["id"] = text(resource, "id")
                found[resource["id"]] = as_subset(resource) if label else resource
        return found

    def _withheld(self, kind: str, cause: str) -> WithheldError:
        return WithheldError(
            f"{self._base} gave only part of a search for {kind} ({cause}): try again, or give Fractio's "
            "client the right to see all"
        )

"""Follow a search to its last page, or fail: a partial answer is never used."""

from urllib.parse import urlencode, urljoin, urlsplit

from connector.errors import ServerError
from connector.fhir.auth import json_of
from connector.fhir.client import Client
from connector.fhir.outcome import describe, issues
from connector.fhir.resource import Resource, part, parts, text
from connector.fhir.server import SearchRefusedError
from connector.fhir.settings import FhirSettings

_ATTEMPTS = 3
_MOST_FRUITLESS_PAGES = 200
_CUT_SHORT = ("incomplete", "too-costly", "timeout", "throttled")


class _UnsteadyError(ServerError):
    """The pages expired or shifted under us, so a new search may do better."""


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
        return self._page(self._url(kind, parameters), kind, is_first=True)

    def all(self, kind: str, parameters: list[tuple[str, str]]) -> dict[str, Resource]:
        url = self._url(kind, [*parameters, ("_count", str(self._settings.page_size))])
        for _ in range(_ATTEMPTS - 1):
            try:
                return self._follow(url, kind)
            except _UnsteadyError:
                continue
        return self._follow(url, kind)

    def _url(self, kind: str, parameters: list[tuple[str, str]]) -> str:
        return f"{self._base}/{kind}?{urlencode(parameters, safe=',/:')}"

    def _follow(self, url: str, kind: str) -> dict[str, Resource]:
        found: dict[str, Resource] = {}
        visited: set[str] = set()
        totals: list[int] = []
        fruitless = 0
        while url not in visited and fruitless < _MOST_FRUITLESS_PAGES:
            page, had = self._page(url, kind, is_first=not visited), len(found)
            visited.add(url)
            found |= self._matches(page, kind)
            fruitless = 0 if len(found) > had else fruitless + 1
            totals += [page["total"]] if type(page.get("total")) is int else []
            links = [text(link, "url") for link in parts(page, "link") if text(link, "relation") == "next"]
            if not any(links):
                self._require_total(kind, len(found), totals)
                return found
            url = next_url(links[0], url, self._base, kind)
        if totals and len(found) == max(totals):
            return found
        raise ServerError(
            f"the pages of {kind} at {self._base} run in a circle, so some may be missing: tell its admin"
        )

    def _require_total(self, kind: str, count: int, totals: list[int]) -> None:
        if self._settings.check_total and totals and (count < totals[-1] or totals[-1] < totals[0]):
            raise _UnsteadyError(
                f"{self._base} announced {max(totals)} of {kind} but gave {count}: try again, or set "
                "[fhir] check_total = false if its totals are estimates"
            )

    def _page(self, url: str, kind: str, *, is_first: bool) -> Resource:
        response = self._client.request("GET", url)
        status, body = response.status_code, json_of(response)
        if response.is_success and body.get("resourceType") == "Bundle":
            return body
        if response.is_success:
            raise ServerError(f"{self._base} answered a search for {kind} with no Bundle: check [fhir] url")
        message = f"{self._base} refused a search for {kind}: {describe(status, body)}"
        if status in (404, 410) and not is_first:
            raise _UnsteadyError(
                f"the pages of {kind} at {self._base} expire too soon: raise [fhir] page_size"
            )
        raise SearchRefusedError(message) if is_first and status in (400, 422, 501) else ServerError(message)

    def _matches(self, page: Resource, kind: str) -> dict[str, Resource]:
        found = {}
        for resource in (part(entry, "resource") for entry in parts(page, "entry")):
            for issue in issues(resource):
                if text(issue, "severity") in ("error", "fatal") or text(issue, "code") in _CUT_SHORT:
                    cause = describe(200, resource)
                    raise ServerError(
                        f"{self._base} gave only part of a search for {kind} ({cause}): try again"
                    )
            if resource.get("resourceType") == kind:
                if not text(resource, "id"):
                    raise ServerError(f"{self._base} gave a {kind} without an id: tell its admin")
                resource["id"] = text(resource, "id")
                found[resource["id"]] = resource
        return found

"""The ways of real FHIR servers, each as a small step between a request and sekmet."""

import json
import re
import time
from base64 import urlsafe_b64decode
from dataclasses import dataclass, field, replace
from functools import partial
from urllib.parse import urlencode

from tests.support._aria import as_aria
from tests.support._exchange import Answer, Request, outcome, refusal, resources_in


@dataclass
class Quirks:
    page_size: int | None = None
    empty_pages: bool = False
    """Each search begins with a page that has no entries."""
    next_base: str | None = None
    """What next links begin with in place of the real address. Empty makes them relative."""
    looping: bool = False
    """The second page links to itself."""
    no_next: bool = False
    no_total: bool = False
    expiring_pages: int = 0
    """So many later pages answer 410."""
    search_outcome: dict | None = None
    """An issue to put in each searchset."""
    ignored: tuple = ()
    """Search parameters that have no effect."""
    rejected: tuple = ()
    """Search parameters that give a 400."""
    stale: dict | None = None
    """Appointments by id as the search index has them. Those not in it are not found."""
    cache: dict | None = None
    """Searches are repeated from this unless the client says no-cache."""
    bundle_limit: int | None = None
    conditional_limit: int | None = None
    transaction_as_batch: bool = False
    interactions: tuple = ("transaction", "batch")
    put_to_create: bool = True
    conditional_create: bool = True
    honest: bool = True
    """Whether the CapabilityStatement admits the three above."""
    throttled_entries: int = 0
    """So many entries at the end of Bundles get a 429 inside the 200."""
    terse: bool = False
    """Write responses have no etag and no resource."""
    conflict_status: int = 412
    sloppy: bool = False
    """Resources come with unknown fields and empty strings."""
    aria: bool = False
    token_uses: int | None = None
    """Tokens come from /token, and expire after so many requests."""
    tokens: dict = field(default_factory=dict)
    retry_after: str = "0"
    rate_limit: str | None = None
    """A RateLimit header for each answer, in place of Retry-After."""
    rejected_with: int = 400
    """The status for a rejected parameter."""
    total_on_request: bool = False
    """There is a total only with _total=accurate."""
    estimates: tuple = ()
    """The totals of the pages before the last, in turn."""
    most_offset: int | None = None
    unsorted: bool | str = False
    """Without _sort, or "always", later pages come from another order."""
    ignores_if_match: bool = False
    no_history: bool = False
    opaque_versions: bool = False
    drops: tuple = ("identifier",)
    """What ARIA does not keep of an appointment that it is sent."""
    assertion_seconds: int | None = None
    """The longest life of a client assertion without iat."""
    meddle: object = None
    """A function of each request and its answer. It may change the answer, or give another."""


def act_out(quirks, request, forward, base):
    for step in (
        _statement,
        _bundles,
        _creation,
        _index,
        partial(_pages, base=base),
        _dressing,
        _versions,
        as_aria,
        _tokens,
        _meddling,
    ):
        forward = partial(step, quirks, forward=forward)
    return forward(request)


def _tokens(quirks, request, forward):
    if quirks.token_uses is None:
        return forward(request)
    if request.path == "token":
        if quirks.assertion_seconds:
            claims = json.loads(urlsafe_b64decode(request.body["client_assertion"].split(".")[1] + "=="))
            if "iat" not in claims and claims["exp"] > time.time() + quirks.assertion_seconds:
                return Answer(400, {"error": "invalid_client"})
        token = f"token-{len(quirks.tokens)}"
        quirks.tokens[token] = quirks.token_uses
        return Answer(200, {"access_token": token, "token_type": "Bearer", "expires_in": 3600})
    token = request.headers.get("authorization", "").removeprefix("Bearer ")
    if quirks.tokens.get(token, 0) <= 0:
        return refusal(401, "expired")
    quirks.tokens[token] -= 1
    return forward(request)


def _meddling(quirks, request, forward):
    answer = forward(request)
    if quirks.rate_limit:
        answer.headers["RateLimit"] = quirks.rate_limit
    return (quirks.meddle and quirks.meddle(request, answer)) or answer


def _versions(quirks, request, forward):
    if quirks.no_history and "_history" in request.path:
        return refusal(405, "not-supported")
    if quirks.ignores_if_match:
        request.headers.pop("if-match", None)
        for entry in request.entries:
            entry["request"].pop("ifMatch", None)
    if not quirks.opaque_versions:
        return forward(request)
    answer = forward(replace(request, body=json.loads(json.dumps(request.body).replace("opaque-", ""))))
    numbered = r'("versionId": "|W/\\"|/_history/)(\d+)'
    answer.body = json.loads(re.sub(numbered, r"\1opaque-\2", json.dumps(answer.body)))
    return answer


def _statement(quirks, request, forward):
    answer = forward(request)
    if request.path == "metadata" and quirks.honest:
        rest = answer.body["rest"][0]
        rest["interaction"] = [{"code": code} for code in quirks.interactions]
        absent = ("Slot", "Schedule", "Provenance") if quirks.aria else ()
        rest["resource"] = [entry for entry in rest["resource"] if entry["type"] not in absent]
        for entry in rest["resource"]:
            entry |= {"updateCreate": quirks.put_to_create, "conditionalCreate": quirks.conditional_create}
    return answer


def _bundles(quirks, request, forward):
    entries = request.entries
    if not entries:
        return forward(request)
    if request.body["type"] not in quirks.interactions:
        return refusal(405, "not-supported")
    is_conditional = any("ifNoneExist" in entry["request"] for entry in entries)
    if len(entries) > ((is_conditional and quirks.conditional_limit) or quirks.bundle_limit or len(entries)):
        return refusal(400, "invalid", "The number of entries in the bundle exceeded the configured limit")
    throttled = min(quirks.throttled_entries, len(entries) - 1) if request.is_write else 0
    quirks.throttled_entries -= throttled
    kind = "batch" if quirks.transaction_as_batch or throttled else request.body["type"]
    answer = forward(
        replace(request, body={**request.body, "type": kind, "entry": entries[: len(entries) - throttled]})
    )
    if throttled:
        answer.body["entry"] += [{"response": {"status": "429", "outcome": outcome("throttled")}}] * throttled
    return answer


def _creation(quirks, request, forward):
    for method, url, _ in request.writes if not quirks.put_to_create else ():
        if method == "PUT" and forward(Request("GET", url, [], None, {})).status == 404:
            return refusal(404, "not-found", "Resource not found")
    if not quirks.conditional_create:
        request.headers.pop("if-none-exist", None)
        for entry in request.entries:
            entry["request"].pop("ifNoneExist", None)
    answer = forward(request)
    answer.status = quirks.conflict_status if answer.status == 412 else answer.status
    return answer


def _index(quirks, request, forward):
    if not request.is_search:
        return forward(request)
    if any(name in quirks.rejected for name, _ in request.query):
        return refusal(quirks.rejected_with, "not-supported")
    request = replace(request, query=[pair for pair in request.query if pair[0] not in quirks.ignored])
    if quirks.cache is not None and "no-cache" not in request.headers.get("cache-control", ""):
        return quirks.cache.setdefault(repr((request.path, request.query)), forward(request))
    answer = forward(request)
    if quirks.stale is not None and request.path == "Appointment":
        ids = [entry["resource"].get("id") for entry in answer.body.get("entry", [])]
        answer.body["entry"] = [{"resource": quirks.stale[key]} for key in ids if key in quirks.stale]
        answer.body.pop("total", None)
    return answer


def _pages(quirks, request, forward, base):
    if not request.is_search:
        return forward(request)
    asked = dict(request.query)
    is_later = int(asked.get("_offset", 0)) > 0
    if is_later and quirks.expiring_pages:
        quirks.expiring_pages -= 1
        return refusal(410, "expired")
    if quirks.most_offset is not None and int(asked.get("_offset", 0)) > quirks.most_offset:
        return refusal(400, "invalid", "Search offset exceeds maximum")
    if quirks.unsorted and is_later and (quirks.unsorted == "always" or "_sort" not in asked):
        request = replace(request, query=list((asked | {"_sort": "-_id"}).items()))
    own = f"{base}/{request.path}?{urlencode(request.query)}"
    if quirks.empty_pages and not is_later and not asked.keys() & {"_go", "_summary"}:
        link = [{"relation": "next", "url": f"{own}&_go=on"}]
        return Answer(200, {"resourceType": "Bundle", "type": "searchset", "link": link})
    dropped = {"_go", "_count"} if quirks.page_size else {"_go"}
    query = [pair for pair in request.query if pair[0] not in dropped]
    answer = forward(
        replace(request, query=query + ([("_count", quirks.page_size)] if quirks.page_size else []))
    )
    if answer.status == 200:
        _rework_page(quirks, answer.body, own if is_later else None, base)
        if quirks.total_on_request and asked.get("_total") != "accurate":
            answer.body.pop("total", None)
        if quirks.estimates and answer.body["link"]:
            answer.body["total"] = quirks.estimates[int(asked.get("_offset", 0)) % len(quirks.estimates)]
    return answer


def _rework_page(quirks, page, later_url, base):
    links = [
        link["url"] for link in page.get("link", []) if link["relation"] == "next" and not quirks.no_next
    ]
    if quirks.looping and later_url:
        links = [later_url]
    if quirks.next_base is not None:
        links = [link.replace(f"{base}/", quirks.next_base and f"{quirks.next_base}/") for link in links]
    page["link"] = [{"relation": "next", "url": link} for link in links]
    if quirks.no_total:
        page.pop("total", None)
    if quirks.search_outcome:
        resource = {"resourceType": "OperationOutcome", "issue": [quirks.search_outcome]}
        page.setdefault("entry", []).append({"resource": resource, "search": {"mode": "outcome"}})


def _dressing(quirks, request, forward):
    for _, _, resource in request.writes if quirks.sloppy else ():
        resource.pop("vendorField", None)
        resource.pop("language", None)
    answer = forward(request)
    for resource in resources_in(answer.body) if quirks.sloppy else ():
        resource |= {"vendorField": {"nested": [None]}, "language": ""}
    if quirks.terse and request.is_write and answer.status < 300:
        answer.headers.pop("ETag", None)
        for entry in answer.body.get("entry", []):
            entry.pop("resource", None)
            entry["response"].pop("etag", None)
        answer.body = answer.body if request.entries else None
    return answer

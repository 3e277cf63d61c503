"""The ways of real FHIR servers, each as a small step between a request and sekmet."""

from dataclasses import dataclass, field, replace
from functools import partial
from urllib.parse import urlencode

ARIA_READ_ONLY = "http://varian.com/fhir/v1/StructureDefinition/readOnly"
ARIA_FORBIDS = {"slot", "description", "appointmentType", "cancelationReason", "requestedPeriod"}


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


@dataclass(frozen=True)
class Request:
    method: str
    path: str
    query: list
    body: object
    headers: dict

    @property
    def entries(self):
        return self.body.get("entry", []) if self.method == "POST" and not self.path else []

    @property
    def is_search(self):
        return self.method == "GET" and self.path[:1].isupper() and "/" not in self.path

    @property
    def is_write(self):
        if self.path or self.method != "POST":
            return self.method != "GET" and self.path != "token"
        return any(entry["request"]["method"] != "GET" for entry in self.entries)

    @property
    def writes(self):
        """Each (method, url, resource) that it writes."""
        if self.path:
            return [(self.method, self.path, self.body)] if self.is_write else []
        return [
            (e["request"]["method"], e["request"]["url"], e["resource"])
            for e in self.entries
            if "resource" in e
        ]


@dataclass
class Answer:
    status: int
    body: object
    headers: dict = field(default_factory=dict)


def outcome(code="processing", words="Refused", severity="error"):
    return {
        "resourceType": "OperationOutcome",
        "issue": [{"severity": severity, "code": code, "diagnostics": words}],
    }


def refusal(status, code="processing", words="Refused", headers=None):
    return Answer(status, outcome(code, words), headers or {})


def act_out(quirks, request, forward, base):
    for step in (
        _statement,
        _bundles,
        _creation,
        _index,
        partial(_pages, base=base),
        _dressing,
        _aria,
        _tokens,
    ):
        forward = partial(step, quirks, forward=forward)
    return forward(request)


def _tokens(quirks, request, forward):
    if quirks.token_uses is None:
        return forward(request)
    if request.path == "token":
        token = f"token-{len(quirks.tokens)}"
        quirks.tokens[token] = quirks.token_uses
        return Answer(200, {"access_token": token, "token_type": "Bearer", "expires_in": 3600})
    token = request.headers.get("authorization", "").removeprefix("Bearer ")
    if quirks.tokens.get(token, 0) <= 0:
        return refusal(401, "expired")
    quirks.tokens[token] -= 1
    return forward(request)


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
        return refusal(400, "not-supported")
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


def _resources(body):
    if not isinstance(body, dict) or body.get("resourceType") != "Bundle":
        return [body] if isinstance(body, dict) and "id" in body else []
    return [entry["resource"] for entry in body.get("entry", []) if "resource" in entry]


def _dressing(quirks, request, forward):
    for _, _, resource in request.writes if quirks.sloppy else ():
        resource.pop("vendorField", None)
        resource.pop("language", None)
    answer = forward(request)
    for resource in _resources(answer.body) if quirks.sloppy else ():
        resource |= {"vendorField": {"nested": [None]}, "language": ""}
    if quirks.terse and request.is_write and answer.status < 300:
        answer.headers.pop("ETag", None)
        for entry in answer.body.get("entry", []):
            entry.pop("resource", None)
            entry["response"].pop("etag", None)
        answer.body = answer.body if request.entries else None
    return answer


def _aria(quirks, request, forward):
    if not quirks.aria:
        return forward(request)
    if (
        request.entries
        or request.method == "DELETE"
        or request.path.startswith(("Slot", "Schedule", "Provenance"))
    ):
        return refusal(405, "not-supported")
    if request.path == "Appointment" and {"based-on", "_tag"} & dict(request.query).keys():
        return refusal(400, "not-supported")
    for method, _, resource in request.writes:
        if resource["resourceType"] == "Appointment" and (fault := _aria_fault(method, resource)):
            return refusal(422, "invalid", fault)
    answer = forward(request)
    for resource in _resources(answer.body):
        if resource["resourceType"] == "Appointment":
            resource.setdefault("modifierExtension", [{"url": ARIA_READ_ONLY, "valueBoolean": False}])
    return answer


def _aria_fault(method, appointment):
    actors = {entry["actor"]["reference"].partition("/")[0] for entry in appointment["participant"]}
    faults = {
        "a prohibited element": ARIA_FORBIDS & appointment.keys(),
        "no pending status": appointment["status"] == "pending",
        "wrong participants": actors != {"HealthcareService", "Patient", "Device"},
        "no activity": not appointment.get("serviceType"),
        "basedOn is for activities": any(
            "ServiceRequest" in r["reference"] for r in appointment.get("basedOn", [])
        ),
        "meta and identifiers are needed": method == "PUT"
        and not {"meta", "identifier"} <= appointment.keys(),
    }
    return next((fault for fault, found in faults.items() if found), None)

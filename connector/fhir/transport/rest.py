"""A FHIR server over HTTP."""

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import NamedTuple
from urllib.parse import quote

from connector.errors import ServerError
from connector.fhir.mapping.elements import Resource, part, parts, text
from connector.fhir.mapping.extensions import ID_SYSTEM
from connector.fhir.mapping.ids import local_name, name_of, version_of
from connector.fhir.settings import FhirSettings
from connector.fhir.transport.answers import NotJson, describe, is_login, json_of
from connector.fhir.transport.capability import Abilities, abilities_of
from connector.fhir.transport.client import TRANSIENT, Client, retry_after
from connector.fhir.transport.dialect import Dialect
from connector.fhir.transport.paging import Pager
from connector.fhir.transport.partial import label_of
from connector.fhir.transport.query import Query
from connector.fhir.transport.searching import Searcher
from connector.fhir.transport.server import Reads, Reply, Server, WithheldError
from connector.fhir.transport.writes import Write

_GONE = (404, 410)
_ABOUT_THE_SERVER = (401, 408, 429, 502, 503, 504)
"""These say nothing about the one resource that was asked for."""


class _Answer(NamedTuple):
    status: int
    body: Resource
    location: str = ""
    retry_after: float = 0
    etag: str = ""
    quota_renews: float = 0
    """The seconds to wait if an entry of this Bundle is throttled."""

    @property
    def version(self) -> str:
        """Of the resource that was written."""
        tagged = self.etag.removeprefix("W/").strip('"')
        own = version_of(self.body) if self.body.get("resourceType") != "OperationOutcome" else ""
        return own or self.location.partition("/_history/")[2].strip("/") or tagged


def _answer_in(entry: Resource, whole: _Answer) -> _Answer:
    response = part(entry, "response")
    status = text(response, "status")[:3]
    body = part(entry, "resource") or part(response, "outcome")
    wait = whole.quota_renews if status == "429" else whole.retry_after
    code = int(status) if status.isdecimal() else 0
    return _Answer(code, body, text(response, "location"), wait, text(response, "etag"))


class RestServer(Server):
    is_local = False

    def __init__(self, settings: FhirSettings) -> None:
        super().__init__(settings, (settings.url or "").rstrip("/"))
        self._client = Client(settings, self.name)

    def close(self) -> None:
        self._client.close()

    @cached_property
    def abilities(self) -> Abilities:
        response = self._client.request("GET", f"{self.name}/metadata")
        statement = json_of(response)
        is_configured = "auto" not in (self.settings.write_mode, self.settings.create_with)
        if statement.get("resourceType") == "CapabilityStatement" or is_configured:
            return abilities_of(statement, self.settings)
        is_other_json = response.is_success and not isinstance(statement, NotJson)
        cause = "check [fhir] url" if is_other_json else describe(response.status_code, statement)
        raise ServerError(f"{self.name}/metadata is no CapabilityStatement: {cause}")

    def supports(self, kind: str) -> bool:
        kinds = self.abilities.kinds
        if self.settings.profile == "aria" and kind in ("Schedule", "Slot", "Provenance"):
            return kind in kinds
        return not kinds or kind in kinds

    @cached_property
    def _dialect(self) -> Dialect:
        return Dialect(self.abilities)

    @cached_property
    def _searcher(self) -> Searcher:
        return Searcher(Pager(self._client, self.name, self.settings), self._dialect, self.name)

    def can_search(self, kind: str, parameter: str) -> bool:
        return self._dialect.has(kind, parameter)

    def search(self, query: Query) -> list[Resource]:
        found: list[Resource] = []
        unsure: dict[str, Resource | None] = {}
        for key, copy in self._searcher.find(query).items():
            if copy and not label_of(copy):
                found += [copy] if query.matches(copy) else []
            elif copy is None or query.may_match(copy):
                unsure[f"{query.kind}/{key}"] = copy
        # A read may show all of what a search shows in part.
        reads = self._shown(unsure, batched=True)
        for name, cause in reads.refused.items():
            if unsure[name] is None:
                raise WithheldError(f"cannot read {name} at {self.name}: {cause}")
        best = (reads.found.get(name, copy) for name, copy in unsure.items())
        return found + self._matching(query, filter(None, best))

    def count(self, query: Query) -> int | None:
        return self._searcher.count(query) if self.settings.check_total else None

    def history(self, reference: str) -> list[Resource]:
        answer = self._request("GET", f"{_path(reference)}/_history")
        entries = parts(answer.body, "entry") if answer.status == 200 else []
        versions = [part(entry, "resource") for entry in entries]
        return [found for found in versions if _is(_Answer(200, found), reference)]

    def _shown(self, references: Collection[str], *, batched: bool = False) -> Reads:
        references = [name for name in references if not self._dialect.is_activity(name)]
        answers: dict[str, _Answer] = {}
        pending = list(references)
        while batched and len(pending) > 1 and self.abilities.batch_reads:
            size = self.abilities.bundle_limit
            entries = [{"request": {"method": "GET", "url": _path(name)}} for name in pending[:size]]
            whole, each = self._post_bundle("batch", entries, repeatable=True)
            if each:
                answers |= zip(pending, each, strict=False)
                pending = pending[size:]
            elif not self.abilities.learn_of_bundles(whole.status, whole.body, len(entries), "batch"):
                break
        reads = Reads({}, {}, {})
        for name in references:
            answer = answers.get(name)
            if answer is None or not (answer.status in _GONE or _is(answer, name)):
                answer = self._request("GET", _path(name))
            if _is(answer, name):
                reads.found[name] = answer.body
            elif _is_about_the_server(answer):
                raise ServerError(
                    f"cannot read {name} at {self.name}: {describe(answer.status, answer.body)}"
                )
            elif _is_another(answer, name):
                reads.merged_into[name] = answer.body
                reads.refused[name] = f"it is answered with {name_of(answer.body)}"
            elif 300 <= answer.status < 400:
                reads.refused[name] = f"HTTP {answer.status}: it has moved, as a merged record does"
            elif answer.status not in _GONE:
                reads.refused[name] = describe(answer.status, answer.body)
        return reads

    def write(self, writes: Sequence[Write]) -> list[Reply]:
        entries, mode, abilities = [self._entry(write) for write in writes], self.write_mode, self.abilities
        puts_new = [write.before is None and abilities.keeps_ids for write in writes]
        if mode == "single":
            answers = [self._send_alone(entry) for entry in entries]
        else:
            whole, answers = self._post_bundle(mode, entries, repeatable=False)
            if not answers:
                blames_ids = any(puts_new) and abilities.learn_of_ids(
                    whole.status, whole.body, of_bundle=True
                )
                if blames_ids or abilities.learn_of_bundles(whole.status, whole.body, len(entries), mode):
                    return [Reply("resend")] * len(writes)
                is_unclear = whole.status < 300 and not isinstance(whole.body, NotJson)
                return [_reply(write, whole._replace(status=0) if is_unclear else whole) for write in writes]
        return [
            Reply("resend")
            if is_new and abilities.learn_of_ids(answer.status, answer.body)
            else _reply(write, answer)
            for write, answer, is_new in zip(writes, answers, puts_new, strict=True)
        ]

    def _entry(self, write: Write) -> Resource:
        if write.before is not None or self.keeps_ids:
            guard = {"ifMatch": f'W/"{write.version}"'} if write.version else {}
            return {
                "fullUrl": f"{self.name}/{_path(write.reference)}",
                "resource": write.after,
                "request": {"method": "PUT", "url": _path(write.reference), **guard},
            }
        resource = {key: value for key, value in write.after.items() if key != "id"}
        is_conditional = self.abilities.conditional_create and "identifier" in resource
        guard = {"ifNoneExist": f"identifier={ID_SYSTEM}|{write.id}"} if is_conditional else {}
        return {"resource": resource, "request": {"method": "POST", "url": resource["resourceType"], **guard}}

    def _send_alone(self, entry: Resource) -> _Answer:
        request = entry["request"]
        names = {"ifMatch": "If-Match", "ifNoneExist": "If-None-Exist"}
        headers = {header: request[key] for key, header in names.items() if key in request}
        return self._request(request["method"], request["url"], entry["resource"], headers, repeatable=False)

    def _post_bundle(
        self, kind: str, entries: list[Resource], *, repeatable: bool
    ) -> tuple[_Answer, list[_Answer]]:
        """The answer to the whole, and to each entry if there is one for each."""
        bundle = {"resourceType": "Bundle", "type": kind, "entry": entries}
        whole = self._request("POST", "", bundle, repeatable=repeatable)
        each = [_answer_in(entry, whole) for entry in parts(whole.body, "entry")]
        return whole, each if 200 <= whole.status < 300 and len(each) == len(entries) else []

    def _request(
        self,
        method: str,
        path: str,
        body: Resource | None = None,
        headers: dict[str, str] | None = None,
        *,
        repeatable: bool = True,
    ) -> _Answer:
        url = f"{self.name}/{path}" if path else self.name
        response = self._client.request(method, url, body, headers, repeatable=repeatable)
        return _Answer(
            response.status_code,
            json_of(response),
            response.headers.get("Location", ""),
            retry_after(response),
            response.headers.get("ETag", ""),
            retry_after(response, is_throttled=True),
        )


def _path(reference: str) -> str:
    kind, _, key = reference.partition("/")
    return f"{kind}/{quote(key, safe='')}"


def _is(answer: _Answer, reference: str) -> bool:
    return answer.status == 200 and f"{answer.body.get('resourceType')}/{answer.body.get('id')}" == reference


def _is_about_the_server(answer: _Answer) -> bool:
    is_foreign = answer.status < 300 and isinstance(answer.body, NotJson)
    return answer.status in _ABOUT_THE_SERVER or is_foreign or is_login(answer.body)


def _is_another(answer: _Answer, reference: str) -> bool:
    is_alike = answer.body.get("resourceType") == reference.partition("/")[0]
    return answer.status == 200 and is_alike and bool(text(answer.body, "id"))


def _reply(write: Write, answer: _Answer) -> Reply:
    kind = write.after["resourceType"]
    is_resource = answer.body.get("resourceType") == kind and text(answer.body, "id")
    named = name_of(answer.body) if is_resource else local_name(answer.location)
    is_named = named.startswith(f"{kind}/")
    if 200 <= answer.status < 300 and (is_named or not isinstance(answer.body, NotJson)):
        return Reply("written", named if is_named else write.reference, version=answer.version)
    # Only what Fractio itself composed is sure to hold no name that the server could repeat.
    cause = describe(answer.status, answer.body, quoting=write.before is None and kind != "Patient")
    message = f"the server did not take {write.reference}: {cause}"
    if answer.status in (409, 412):
        return Reply("conflict", message=message)
    if answer.status == 429:
        return Reply("busy", message=message, retry_after=answer.retry_after)
    if answer.status in TRANSIENT or not 300 <= answer.status < 500:
        return Reply("unknown", message=message, retry_after=answer.retry_after)
    return Reply("refused", message=message)

"""A request and its answer, as the proxy passes them on."""

from dataclasses import dataclass, field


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


def resources_in(body):
    if not isinstance(body, dict) or body.get("resourceType") != "Bundle":
        return [body] if isinstance(body, dict) and "id" in body else []
    return [entry["resource"] for entry in body.get("entry", []) if "resource" in entry]

"""A proxy in front of sekmet that acts out what real FHIR servers and networks do."""

import json
import socket
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import httpx
import pytest

from tests.support._exchange import Answer, Request, refusal
from tests.support._quirks import Quirks, act_out


@dataclass
class _Script:
    """What to do at the nth request of a kind."""

    seen: int = 0
    actions: dict = field(default_factory=dict)

    def add(self, number, action):
        self.actions.setdefault(self.seen + number, []).append(action)

    def due(self):
        self.seen += 1
        return self.actions.pop(self.seen, [])


@dataclass(frozen=True)
class After:
    """An action that waits until the server has done the work."""

    action: object


class Proxy:
    """An action is "drop-before", "drop-after", an HTTP status, a function, or After(status or function)."""

    def __init__(self, upstream, quirks=None, tls=None):
        self.quirks = quirks or Quirks()
        self.requests = []
        self.down = False
        """While set, every connection is dropped."""
        self._upstream = upstream
        self._http = httpx.Client(trust_env=False, timeout=120, verify=False)
        self._any, self._writes = _Script(), _Script()
        self._server = _Server(("127.0.0.1", 0), _Handler)
        self._server.proxy = self
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}/fhir"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
        self._http.close()

    @property
    def writes(self):
        return [request for request in self.requests if request.is_write]

    def on_request(self, number, action):
        """Act at the nth request from now, counting from 1."""
        self._any.add(number, action)

    def on_write(self, number, action):
        """Act at the nth request from now that writes."""
        self._writes.add(number, action)

    def handle(self, request):
        """The answer, or None to drop the connection."""
        self.requests.append(request)
        actions = self._any.due() + (self._writes.due() if request.is_write else [])
        early = [action for action in actions if not isinstance(action, After)]
        if (answer := self._perform(early)) or "drop-before" in actions or self.down:
            return answer
        answer = act_out(self.quirks, request, self._forward, self.url)
        answer = self._perform([action.action for action in actions if isinstance(action, After)]) or answer
        return None if "drop-after" in actions else answer

    def _perform(self, actions):
        for action in filter(callable, actions):
            action()
        status = next((action for action in actions if isinstance(action, int)), None)
        quirks = self.quirks
        headers = (
            {"RateLimit": quirks.rate_limit} if quirks.rate_limit else {"Retry-After": quirks.retry_after}
        )
        return status and refusal(status, headers=headers)

    def _forward(self, request):
        url = f"{self._upstream}/{request.path}".rstrip("/")
        headers = {
            k: v for k, v in request.headers.items() if k in ("if-match", "if-none-exist", "content-type")
        }
        response = self._http.request(
            request.method, url, params=request.query, json=request.body, headers=headers
        )
        text = response.text.replace(self._upstream, self.url)
        kept = {name: response.headers[name] for name in ("Location", "ETag") if name in response.headers}
        return Answer(response.status_code, json.loads(text) if text else None, kept)


class _Server(ThreadingHTTPServer):
    def handle_error(self, request, client_address):
        """Clients that hang up or are killed are part of the play. Anything else is a fault of the proxy."""
        if not isinstance(sys.exception(), OSError):
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def _serve(self):
        target = urlsplit(self.path)
        raw = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        is_form = "form" in self.headers.get("Content-Type", "")
        body = dict(parse_qsl(raw.decode())) if is_form else json.loads(raw or "null")
        headers = {name.lower(): value for name, value in self.headers.items()}
        path = target.path.removeprefix("/fhir").strip("/")
        answer = self.server.proxy.handle(Request(self.command, path, parse_qsl(target.query), body, headers))
        if answer is None:
            self.close_connection = True
            with suppress(OSError):
                self.connection.shutdown(socket.SHUT_RDWR)
            return
        content = answer.body if isinstance(answer.body, bytes) else json.dumps(answer.body).encode()
        self.send_response(answer.status)
        for name, value in {"Content-Type": "application/fhir+json", **answer.headers}.items():
            self.send_header(name, value)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    do_GET = do_POST = do_PUT = do_DELETE = _serve

    def log_message(self, *_):
        pass


@pytest.fixture
def proxy(sekmet):
    with Proxy(sekmet.url) as running:
        yield running

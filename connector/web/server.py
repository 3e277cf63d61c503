"""Serving: waitress in front, the worker and its timers behind, and an orderly end."""

import logging
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from flask import Flask
from waitress import create_server, wasyncore
from waitress.channel import HTTPChannel
from waitress.task import ErrorTask

from connector.config import Config
from connector.errors import FractioError, InputError
from connector.runs.jobs.worker import Worker
from connector.runs.store import RunStore
from connector.web.app import create_app
from connector.web.messages import problems
from connector.web.security import limits
from connector.web.service import service
from connector.web.settings import ServiceSettings

DRAIN_SECONDS = 20


class _Refusal(ErrorTask):  # type: ignore[misc]
    """What waitress refuses by itself gets the same kind of answer as any other failure."""

    def execute(self) -> None:
        error = self.request.error
        detail = {
            413: f"the body is larger than {self.channel.adj.max_request_body_size // limits.MB} MB",
            431: f"the address and the headers are longer than {limits.MAX_HEADER_KB} KB",
        }.get(error.code, f"the request cannot be read: {error.body}")
        found = problems.problem(error.code, detail)
        media_type, body = problems.encoded(getattr(self.request, "path", ""), found)
        self.status = f"{found.status} {found.title}"
        self.response_headers.append(("Content-Type", media_type))
        self.set_close_on_finish()
        self.content_length = len(body)
        self.write(body)


class _Channel(HTTPChannel):  # type: ignore[misc]
    error_task_class = _Refusal


def listen(settings: ServiceSettings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        return socket.create_server((settings.host, settings.port), family=family)
    except (OSError, TypeError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise InputError(
            f"cannot listen on {settings.host} port {settings.port}: {cause}. Choose another --host or --port"
        ) from None


def address_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _waitress(app: Flask, settings: ServiceSettings, listener: socket.socket, sockets: dict[int, Any]) -> Any:
    believed = {
        "trusted_proxy": settings.trusted_proxy,
        "trusted_proxy_headers": "x-forwarded-for x-forwarded-proto",
    }
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # it warns of each request that has to wait
    server = create_server(
        app,
        map=sockets,
        sockets=[listener],
        ident="Fractio",
        threads=settings.threads,
        connection_limit=500,
        max_request_body_size=settings.max_bundle_mb * limits.MB + 1,
        max_request_header_size=limits.MAX_HEADER_KB * 1024,
        outbuf_overflow=64 * limits.MB,  # keeps reports out of temporary files
        **(believed if settings.trusted_proxy else {}),
    )
    server.channel_class = _Channel
    return server


def answer(app: Flask, settings: ServiceSettings, listener: socket.socket, stop: threading.Event) -> None:
    """Answer requests until `stop` is set, then finish those under way."""
    sockets: dict[int, Any] = {}
    server = _waitress(app, settings, listener, sockets)
    turn = partial(wasyncore.loop, timeout=0.2, use_poll=True, map=sockets, count=1)
    try:
        while not stop.is_set():
            turn()
        server.accepting = False
        deadline = time.monotonic() + DRAIN_SECONDS
        while time.monotonic() < deadline and any(map(_is_busy, server.active_channels.values())):
            turn()
    finally:
        server.task_dispatcher.shutdown(timeout=1)
        wasyncore.close_all(sockets)


def _is_busy(channel: _Channel) -> bool:
    return bool(channel.requests or channel.total_outbufs_len)


def serve(config: Config, stop: threading.Event, ready: Callable[[str, RunStore], None]) -> None:
    """The whole service. `ready` is told its address."""
    with listen(config.service) as listener, RunStore(config.store) as store:
        worker = Worker(config, store)
        app = create_app(config, store, worker)
        with worker:
            with app.app_context(), suppress(FractioError):
                service().desk.view.within(0)  # so that the first visitor need not wait for a read
            ready(address_of(listener), store)
            answer(app, config.service, listener, stop)

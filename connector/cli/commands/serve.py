"""`fractio serve`"""

import logging
import signal
import threading
from typing import TYPE_CHECKING, Annotated

import typer

from connector.cli import options
from connector.cli.options import DEFAULT_CONFIG, open_config
from connector.cli.output import say, warn

if TYPE_CHECKING:
    from connector.runs.store import RunStore

Host = Annotated[
    str | None, typer.Option(envvar="FRACTIO_HOST", help="Listen on this address.  [default: service.host]")
]
Port = Annotated[
    int | None,
    typer.Option(min=0, max=65_535, help="Listen on this port, or 0 for any.  [default: service.port]"),
]


def _stop_on_signals() -> threading.Event:
    """The first signal asks for an orderly end, and a second one ends the process at once."""
    stop = threading.Event()

    def ask(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        stop.set()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, ask)
    return stop


def serve(host: Host = None, port: Port = None, config: options.ConfigFile = DEFAULT_CONFIG) -> None:
    """Serve the HTTP API and the pages, and run the timed jobs."""
    from connector.runs.jobs.children import start_logging
    from connector.web import server
    from connector.web.settings import is_loopback

    loaded = open_config(config)
    settings = loaded.service.replace(
        host=host or loaded.service.host, port=loaded.service.port if port is None else port
    )
    start_logging(logging.INFO)

    def announce(address: str, store: "RunStore") -> None:
        say(f"Serving {loaded.clinic.name} at {address}")
        say(f"The API is described at {address}/v1/docs. Stop with Ctrl-C.")
        option = "" if config == DEFAULT_CONFIG else f" --config {config}"
        if not store.users.all():
            warn(f"Nobody can sign in yet: fractio user add NAME --role admin{option}")
        if not store.tokens.all() and not settings.oidc:
            warn(f"Nobody can call the API yet: fractio token create NAME --role integrator{option}")
        if not is_loopback(settings.host) and not (settings.public_url or "").startswith("https:"):
            warn("Warning: this is plain HTTP. Put a TLS proxy in front, and set service.public_url.")

    server.serve(loaded.replace(service=settings), _stop_on_signals(), announce)
    say("Stopped.")

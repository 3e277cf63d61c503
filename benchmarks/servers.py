"""The tests' FHIR server and proxy. They are loaded by name, as they need the dev extra and have no types."""

from contextlib import AbstractContextManager
from importlib import import_module
from pathlib import Path
from typing import Any, cast


def running_sekmet(folder: Path) -> AbstractContextManager[Any]:
    return cast(AbstractContextManager[Any], import_module("tests.support.sekmet").running_sekmet(folder))


def proxy_to(url: str) -> AbstractContextManager[Any]:
    return cast(AbstractContextManager[Any], import_module("tests.support.proxy").Proxy(url))

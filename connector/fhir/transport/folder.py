"""A folder of FHIR files, read and written like a server.

The user's files are never changed. A write is one line in a log, so it lands whole or not at all, and
closing folds the log into one file per type. Our copy of a user's resource hides it until the user edits it.
"""

import fcntl
import json
import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from pydantic_core import PydanticSerializationError, to_json

from connector.errors import InputError, ServerError
from connector.fhir.mapping.elements import Resource, part
from connector.fhir.mapping.ids import content_digest, name_of, version_of
from connector.fhir.settings import FhirSettings
from connector.fhir.transport.documents import Unpacked, merged, read_file
from connector.fhir.transport.memory import MemoryServer
from connector.fhir.transport.query import Query
from connector.fhir.transport.server import Reads, Reply
from connector.fhir.transport.writes import Write

OURS = ".fractio.ndjson"
_SUFFIXES = (".json", ".ndjson", ".jsonl")
_STAMPS_LAG_SECONDS = 0.05
Stamp = tuple[int, int, int]


def _stamp(path: Path) -> Stamp:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def _source(original: Resource) -> str:
    return f"urn:sha256:{content_digest(original)}"


def _line(value: object) -> bytes:
    try:
        return to_json(value) + b"\n"
    except PydanticSerializationError:  # The quicker one takes no deep nesting, and no half of a character.
        return json.dumps(value).encode() + b"\n"


def _refuse_unreadable(error: OSError) -> None:
    raise error


class FolderServer(MemoryServer):
    def __init__(self, settings: FhirSettings) -> None:
        super().__init__(settings, str(settings.folder))
        self._folder = settings.folder
        self._log = self._folder / ".fractio.log"
        self._stamps: dict[Path, Stamp] = {}
        self._files: dict[Path, list[Unpacked]] = {}
        self._theirs: dict[str, Resource] = {}
        self._ours: dict[str, Resource] = {}
        self._logged_kinds: set[str] = set()
        self._log_end = 0
        self._has_written = False

    def search(self, query: Query) -> list[Resource]:
        with self._current():
            return super().search(query)

    def _shown(self, references: Collection[str], *, batched: bool = False) -> Reads:
        with self._current():
            return super()._shown(references)

    def write(self, writes: Sequence[Write]) -> list[Reply]:
        with self._current(writing=True):
            clear = [write for write in writes if self._get(write.reference) == write.before]
            if len(clear) < len(writes) and self.write_mode == "transaction":
                clear = []
            if clear:
                self._append([self._versioned(write) for write in clear])
        done = {write.reference for write in clear}
        return [Reply("written" if w.reference in done else "conflict", w.reference) for w in writes]

    def may_have_changed(self, since: datetime, references: Collection[str]) -> bool:
        """Whether any file has, which is quicker to tell than finding these."""
        with suppress(OSError):
            paths = {self._folder, *(place for path in self._paths() for place in (path, path.parent))}
            return any(path.stat().st_ctime > since.timestamp() - _STAMPS_LAG_SECONDS for path in paths)
        return True

    def close(self) -> None:
        if self._has_written:
            # What can't be folded now stays in the log, which every reader replays.
            with suppress(ServerError, InputError), self._current(writing=True):
                self._fold_log()

    @contextmanager
    def _current(self, *, writing: bool = False) -> Iterator[None]:
        """Hold the folder's lock, with memory as the files are."""
        if not self._folder.is_dir():
            raise InputError(
                f"there is no folder {self._folder}: correct [fhir] folder, or run fractio import"
            )
        lock = self._folder / ".fractio.lock"
        try:
            with ExitStack() as held:
                if writing:
                    fcntl.flock(held.enter_context(lock.open("a")), fcntl.LOCK_EX)
                elif lock.exists():
                    fcntl.flock(held.enter_context(lock.open()), fcntl.LOCK_SH)
                self._refresh()
                yield
        except OSError as error:
            raise ServerError(f"cannot use {error.filename or self._folder}: {error.strerror}") from None

    def _paths(self) -> Iterator[Path]:
        for parent, folders, names in os.walk(self._folder, onerror=_refuse_unreadable):
            folders[:] = sorted(name for name in folders if not name.startswith("."))
            for name in sorted(name for name in names if not name.startswith(".")):
                if name.lower().endswith(_SUFFIXES):
                    yield Path(parent, name)
                elif name.lower().endswith((".xml", ".json.gz", ".ndjson.gz")):
                    raise InputError(f"{Path(parent, name)} is not plain JSON: convert it, or move it out")
        if self._log.exists():
            yield self._log

    def _refresh(self) -> None:
        stamps = {path: _stamp(path) for path in self._paths()}
        if stamps == self._stamps:
            return
        self._files = {
            path: self._files[path] if self._stamps.get(path) == stamp else read_file(path)
            for path, stamp in stamps.items()
            if path != self._log
        }
        self._theirs, self._ours = self._merged(ours=False), self._merged(ours=True)
        logged = self._read_log()
        self._logged_kinds = {resource["resourceType"] for resource in logged}
        self._ours |= {name_of(resource): resource for resource in logged}
        self._forget()
        self._hold(self._theirs.values())
        self._hold(resource for resource in self._ours.values() if self._prevails(resource))
        self._stamps = stamps

    def _merged(self, *, ours: bool) -> dict[str, Resource]:
        paths = [p for p in self._files if (p.parent == self._folder and p.name.endswith(OURS)) == ours]
        return merged(found for path in paths for found in self._files[path])

    def _prevails(self, ours: Resource) -> bool:
        original = self._theirs.get(name_of(ours))
        return original is None or part(ours, "meta").get("source") == _source(original)

    def _read_log(self) -> list[Resource]:
        """A last line without its line end was cut off by a crash, and never counted as written."""
        raw = self._log.read_bytes() if self._log.exists() else b""
        self._log_end = raw.rfind(b"\n") + 1
        try:
            return [resource for line in raw[: self._log_end].splitlines() for resource in json.loads(line)]
        except ValueError:
            raise ServerError(f"{self._log} is damaged: restore the folder from a backup") from None

    def _versioned(self, write: Write) -> Resource:
        last = version_of(write.before or {})
        meta = {
            **part(write.after, "meta"),
            "versionId": str(int(last) + 1 if last.isdecimal() else 1),
            "lastUpdated": datetime.now(UTC).isoformat(timespec="milliseconds"),
        }
        if original := self._theirs.get(write.reference):
            meta["source"] = _source(original)
        return {**write.after, "meta": meta}

    def _append(self, resources: list[Resource]) -> None:
        line = _line(resources)
        self._has_written = True
        with self._log.open("ab") as log:
            log.truncate(self._log_end)
            log.write(line)
            log.flush()
            os.fsync(log.fileno())
        if not self._log_end:
            self._sync_folder()
        self._log_end += len(line)
        self._stamps[self._log] = _stamp(self._log)
        self._logged_kinds |= {resource["resourceType"] for resource in resources}
        self._ours |= {name_of(resource): resource for resource in resources}
        self._hold(resources)

    def _fold_log(self) -> None:
        for kind in self._logged_kinds:
            draft = self._folder / f".{kind}{OURS}"
            with draft.open("wb") as file:
                ours = (resource for resource in self._ours.values() if resource["resourceType"] == kind)
                file.writelines(_line(resource) for resource in ours)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._folder / f"{kind}{OURS}")
        self._sync_folder()
        self._log.unlink(missing_ok=True)
        self._has_written = False

    def _sync_folder(self) -> None:
        descriptor = os.open(self._folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

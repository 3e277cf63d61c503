"""What happens when a search raises: the planner goes on with the best plan so far, and says so."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path


class Failures(list[str]):
    """One sentence for each search that raised."""

    @property
    def text(self) -> str:
        """For `Result.fallback`."""
        return " ".join(dict.fromkeys(self))


_watchers: ContextVar[tuple[Failures, ...]] = ContextVar("watchers", default=())


@contextmanager
def watching() -> Iterator[Failures]:
    """Collect the failures in a block, those of side searches whose results are thrown away too."""
    failures = Failures()
    token = _watchers.set((*_watchers.get(), failures))
    try:
        yield failures
    finally:
        _watchers.reset(token)


@contextmanager
def guarded(what: str) -> Iterator[None]:
    """Leave the block if it raises, and tell those who watch. With nobody to tell, the error stands."""
    try:
        yield
    except Exception as error:
        if not _watchers.get():
            raise
        for failures in _watchers.get():
            failures.append(
                f"The {what} failed with {describe(error)}, so the best valid plan so far is used."
            )


def describe(error: Exception) -> str:
    """An error's type and place. Its own text is left out, as it may quote a patient's data."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__} ({Path(frame.filename).name}:{frame.lineno})"

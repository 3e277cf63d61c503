"""What is sent to the server and what became of it. All of it survives a round trip through JSON."""

from typing import Literal

from connector.fhir.mapping.elements import Resource
from connector.fhir.mapping.ids import name_of, version_of
from engine.model import Frozen


class Write(Frozen):
    id: str
    """Fractio's id of the resource. A server that assigns its own ids keeps it as an identifier."""
    before: Resource | None = None
    """The resource as it was read. None creates it."""
    after: Resource

    @property
    def version(self) -> str:
        """The version that the server must still hold. Empty for a new resource, or without versioning."""
        return version_of(self.before or {})

    @property
    def reference(self) -> str:
        return name_of(self.after)


class WriteUnit(Frozen):
    """The changes to one course, which belong together."""

    course: str
    patient: str | None = None
    writes: tuple[Write, ...]
    depends_on: tuple[str, ...] = ()
    """Courses whose units must land too: this one takes times that they free, or follows them."""


class WriteResult(Frozen):
    id: str
    state: Literal["written", "changed", "absent", "refused", "conflict", "unknown"]
    """Changed: written, then edited by someone. Absent: not written, and nothing is in the way.
    Conflict: not written, because someone else changed the resource. Unknown: the server can't be read."""
    reference: str
    """Where the server keeps it, such as Appointment/123."""
    digest: str = ""
    """Of the resource as the server stored it, to tell later whether anybody has touched it."""
    message: str = ""
    version: str = ""
    """As the server held it when this was found."""
    lost: str = ""
    """Tells a person of somebody's edit that this write replaced, and that could not be put back."""


class Receipt(Frozen):
    results: tuple[WriteResult, ...]

    @property
    def landed(self) -> list[WriteResult]:
        return [result for result in self.results if result.state in ("written", "changed")]

    @property
    def state(self) -> Literal["written", "partial", "absent", "refused", "conflict", "unknown"]:
        """With absent, refused and conflict, nothing of the unit is on the server."""
        states = {result.state for result in self.results}
        if "unknown" in states:
            return "unknown"
        if states <= {"written", "changed"}:
            return "written"
        if self.landed:
            return "partial"
        return "conflict" if "conflict" in states else "refused" if "refused" in states else "absent"

    @property
    def message(self) -> str:
        """The first thing that went wrong."""
        return next((result.message for result in self.results if result.message), "")


class Reversal(Frozen):
    unit: WriteUnit
    """Puts back what stood before. What was created is cancelled."""
    kept: tuple[WriteResult, ...] = ()
    """Writes that stay, because somebody has touched the resource since."""

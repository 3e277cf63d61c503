"""A clerk who books and moves appointments without a thought for the run."""

from collections.abc import Sequence
from datetime import timedelta
from random import Random

from benchmarks.faults.scenario import CLINIC, MINUTES
from connector.fhir.mapping.elements import Resource
from connector.fhir.mapping.from_model import appointment_resource, local_times
from connector.fhir.settings import FhirSettings
from connector.fhir.transport.connect import connect
from connector.fhir.transport.writes import Write
from engine.model import Change, Span


class Clerk:
    """Aims at the very times and appointments that the run's plan is about."""

    def __init__(self, settings: FhirSettings, planned: Sequence[Change], random: Random) -> None:
        self._settings, self._planned, self._random = settings, planned, random
        self.saved: Resource | None = None
        """What the clerk wrote, as the server then held it."""

    def book(self) -> None:
        """Into a planned time: a block of the machine, or a fraction of the order that was to get it."""
        new = [change.after for change in self._planned if change.action == "create"]
        taken = self._random.choice(new).replace(
            id="by-the-clerk", fixed=True, status="booked", first_offer=None
        )
        if self._random.random() < 0.5:
            taken = taken.replace(course=None, patient=None, kind="other")
        self._save(None, appointment_resource(taken, CLINIC))

    def move(self) -> None:
        """An appointment that the run changes, whether it has done so yet or not."""
        references = [f"Appointment/{change.after.id}" for change in self._planned if change.after.is_live]
        with connect(self._settings) as server:
            found = server.read(references)
        before = found[self._random.choice(sorted(found))]
        span = Span(start=before["start"], end=before["end"])
        shift = timedelta(minutes=self._random.choice([5, MINUTES, 2 * MINUTES]))
        self._save(before, before | local_times(Span(start=span.start + shift, end=span.end + shift), CLINIC))

    def _save(self, before: Resource | None, after: Resource) -> None:
        write = Write(id=after["id"], before=before, after=after)
        with connect(self._settings) as server:
            if (reply := server.write([write])[0]).state != "written":
                raise RuntimeError(f"the clerk could not write: {reply}")
            self.saved = server.read([write.reference])[write.reference]

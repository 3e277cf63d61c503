"""From a timetable to the appointments to write, and to what a person must see to."""

from datetime import datetime, timedelta
from math import ceil

from engine.beamday.live.situation import MINUTE, Case, is_pending
from engine.beamday.problem.build import DayProblem
from engine.model import Appointment, Span
from engine.model.beamday_plan import Timetable, Unplaced, Visit
from engine.model.timing import overlap


class Bookings:
    def __init__(self, problem: DayProblem, after: Timetable) -> None:
        self.problem, self.situation, self.snapshot = problem, problem.situation, problem.snapshot
        self.changed: dict[str, Appointment] = {}
        self.unplaced: list[Unplaced] = []
        self.notes: list[str] = []
        self.steps = self.snapshot.clinic.ion_steps
        visits = {visit.appointment: visit for visit in after.visits}
        cases = {case.appointment.id: case for case in self.situation.cases}
        # A day on which no call and no room changes keeps its appointments exactly as they are.
        retime = any(_moves(cases[name], visit) for name, visit in visits.items())
        for appointment in self.situation.missed:
            self._withdraw(appointment, "missed")
        for case in self.situation.cases:
            if case.appointment.id not in visits:
                self._give_up(case)
            elif case.movable and retime:
                self._retime(case, visits[case.appointment.id])
        for appointment in self.situation.stuck:
            self._report_stuck(appointment)
        if self.situation.disrupted:
            for visit in sorted(after.visits, key=lambda visit: visit.leave):
                self._let_follow(cases[visit.appointment], visit)

    def _hand_over(self, appointment: Appointment, rule: str, what: str) -> None:
        """Tell a person `what` is the matter with an appointment."""
        clock = f"{self.snapshot.clinic.calendar.local(appointment.start):%H:%M}"
        kind = "PET" if appointment.kind == "pet" else appointment.kind
        room = f" in {appointment.resource}" if kind == "fraction" else ""
        self._report(appointment.course, appointment.id, rule, f"The {kind} of {clock}{room} {what}")

    def _report(self, course: str | None, name: str | None, rule: str, message: str) -> None:
        order = self.snapshot.course[course or ""]
        self.unplaced.append(
            Unplaced(appointment=name, course=order.id, patient=order.patient, rule=rule, message=message)
        )

    def _retime(self, case: Case, visit: Visit) -> None:
        step, appointment = self.problem.settings.call_step_seconds, case.appointment
        times = {
            "start": visit.call,
            "end": self.problem.moment(ceil(self.problem.second(visit.leave) / step) * step),
            "resource": visit.room,
            "beam": Span(start=visit.bursts[0].start, end=visit.bursts[-1].end),
        }
        if appointment.replace(**times) != appointment:
            status = "booked" if case.emergency else appointment.status
            self.changed[appointment.id] = appointment.replace(
                **times, told=visit.told or visit.call, status=status
            )
        if case.added:
            self.notes.append(
                f"Order {case.course.title} gets a fraction today. The next nightly run plans the rest."
            )

    def _withdraw(self, treatment: Appointment, status: str) -> None:
        """Take a treatment out of the day, and its PET and exam with it."""
        self.changed[treatment.id] = treatment.replace(status=status)
        for follow_up in self.situation.follow_ups(treatment):
            if is_pending(follow_up) and not follow_up.fixed:
                self.changed[follow_up.id] = follow_up.replace(status="cancelled")
            elif is_pending(follow_up):
                self._hand_over(follow_up, "follow-up-order", "has lost its treatment: cancel it.")

    def _give_up(self, case: Case) -> None:
        if case.added:
            message = (
                "No room is free for the emergency, so nothing is booked. Free one, and report it again."
            )
            self._report(case.course.id, None, "every-patient", message)
            return
        self._withdraw(case.appointment, "cancelled")
        advice = "Tell the patient. Book it by hand, or the next nightly run makes it up."
        message = f"no longer fits into the day and is cancelled. {advice}"
        self._hand_over(case.appointment, "every-patient", message)

    def _report_stuck(self, appointment: Appointment) -> None:
        status, rule = self.snapshot.course[appointment.course or ""].status, "downtime"
        if status in ("held", "revoked") and appointment.start >= self.snapshot.now:
            rule = "right-order"
            message = f"is for an order that is {status}. Check it before the patient is called."
        elif not (downtime := self.situation.downtime_of(appointment)):
            rule = "every-patient"
            message = "cannot be given as booked, and no valid time was found for it. Move it by hand."
        elif appointment.start < self.snapshot.now:
            message = f"was under way or due when {downtime[0].machine} went down. "
            message += "Mark it fulfilled if it is given, or else cancel it to have it made up."
        else:
            message = f"falls in downtime of {downtime[0].machine} and was not moved. Move or cancel it."
        self._hand_over(appointment, rule, message)

    def _let_follow(self, case: Case, visit: Visit) -> None:
        """Put off the PET and the exam of a treatment that now ends too late for them."""
        follow_ups = self.situation.follow_ups(case.appointment)
        since, free = visit.bursts[-1].end, self.changed.get(visit.appointment, case.appointment).end
        free = max(free, visit.leave)
        for follow_up in follow_ups:
            earliest = max(free, since + self.steps[follow_up.kind].min_lag_minutes * MINUTE)
            if follow_up.start < earliest:
                follow_up = self._put_off(case, follow_up, max(earliest, self.snapshot.now), follow_ups)
            if follow_up.is_live:
                since = free = max(free, follow_up.end)

    def _put_off(
        self, case: Case, follow_up: Appointment, earliest: datetime, own: list[Appointment]
    ) -> Appointment:
        if not self.situation.can_move(own):
            self._hand_over(follow_up, "follow-up-order", "now comes too soon after the treatment: move it.")
            return follow_up
        resources = self.steps[follow_up.kind].pool
        free = [a for resource in resources if (a := self._first_free(follow_up, resource, earliest, own))]
        # A PET fades by the minute. An exam stays with its oncologist if it can.
        free.sort(key=lambda a: (a.kind == "exam" and a.resource != follow_up.resource, a.start))
        self.changed[follow_up.id] = free[0] if free else follow_up.replace(status="cancelled")
        if not free:
            message = "cannot follow the delayed treatment today and is cancelled. Book another."
            self._hand_over(follow_up, "follow-up-order", message)
        return self.changed[follow_up.id]

    def _first_free(
        self, follow_up: Appointment, resource: str, earliest: datetime, own: list[Appointment]
    ) -> Appointment | None:
        situation, length = self.situation, follow_up.end - follow_up.start
        current = {a.id: a for a in situation.today} | self.changed
        busy: list[Span] = [
            a
            for a in current.values()
            if a.is_live and a.id != follow_up.id
            if resource in a.resources or (a.patient == follow_up.patient and a not in own)
        ]
        busy += situation.down(resource)
        course = self.snapshot.course[follow_up.course or ""]
        windows = [situation.open_hours(resource, ("on-call",) if course.emergency else ())]
        if patient := self.snapshot.patient.get(follow_up.patient or ""):
            busy += patient.away
            if patient.available:
                windows.append(situation.spans(patient.available))
        edges = [earliest, *(span.end for span in busy), *(span.start for spans in windows for span in spans)]
        for start in sorted({_next_minute(edge) for edge in edges if edge >= earliest}):
            moved = follow_up.replace(start=start, end=start + length, resource=resource)
            inside = all(any(w.start <= start and moved.end <= w.end for w in spans) for spans in windows)
            if inside and not any(overlap(moved, span) for span in busy):
                return moved
        return None


def _moves(case: Case, visit: Visit) -> bool:
    return case.added or (visit.call, visit.room) != (case.appointment.start, case.appointment.resource)


def _next_minute(moment: datetime) -> datetime:
    return (moment + MINUTE - timedelta(microseconds=1)).replace(second=0, microsecond=0)

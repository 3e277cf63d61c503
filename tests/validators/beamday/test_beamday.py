"""Each rule of the beam day, on a plan that breaks just that rule."""

import pytest

from engine.model import Downtime, Hours, Room, Schedule, SpecialHours, Waiver
from engine.model.beamday_events import Down, Emergency, Late, NoShow, Overrun
from engine.model.beamday_plan import BeamDayPlan, Burst, Timetable, Visit
from tests.beam_days import MINUTE, ROOMS, day, delivery, follow_up, order, treatment
from tests.builders import at
from validators.beamday import RULES, validate_beam_day

BOOKED = (treatment("a", "09:00", "G1"), treatment("b", "09:00", "G2"), treatment("c", "10:00", "G1"))


def visit(name, clock, room, *, lead=10, beam=4, **overrides):
    call = at(0, clock)
    on = call + lead * MINUTE
    leave = on + (beam + 2) * MINUTE
    fields = {"call": call, "enter": call, "leave": leave, "room_free": leave + 4 * MINUTE}
    bursts = (Burst(ready=on, start=on, end=on + beam * MINUTE),)
    return Visit(
        appointment=name, course=name, patient=f"p-{name}", room=room, bursts=bursts, **fields | overrides
    )


A, B, C = visit("a", "09:00", "G1"), visit("b", "09:04", "G2"), visit("c", "10:00", "G1")


def broken(*visits, snapshot=None, events=(), written=None, later=0):
    """The rules broken by a plan that has these visits, and writes those that differ from their booking."""
    snapshot, appointments = snapshot or day(*BOOKED), []
    for v in visits:
        old = snapshot.appointment[v.appointment]
        if (v.call, v.room) != (old.start, old.resource):
            beam = {"start": v.bursts[0].start, "end": v.bursts[-1].end}
            new = old.replace(start=v.call, end=v.leave, resource=v.room, beam=beam, told=old.start)
            appointments.append(new.replace(**written or {}))
    plan = BeamDayPlan(
        day=snapshot.today,
        now=snapshot.now,
        beam="beam",
        rooms=ROOMS,
        events=events,
        before=Timetable(visits=(A, C), finish=C.leave),
        after=Timetable(visits=visits, finish=C.leave + later * MINUTE),
        schedule=Schedule(appointments=tuple(appointments)),
    )
    return {violation.rule for violation in validate_beam_day(snapshot, plan).errors}


def with_b(**changes):
    return day(BOOKED[0], BOOKED[1].replace(**changes), BOOKED[2])


def down(machine, since, until):
    return Down(machine=machine, since=at(0, since), until=at(0, until))


IN_FIXED_ROOM = visit("b", "09:04", "F", lead=15)
ONE_FIELD = day(*BOOKED, orders=(order("b", delivery=delivery(field_minutes=(4,))),))
PROTONS_ONLY = {"rooms": (ROOMS[0], Room(id="G2", modalities=("proton",)), ROOMS[2])}
TUNING = Downtime(machine="beam", start=at(0, "09:17"), end=at(0, "09:30"))

CASES = {
    "every-patient": [
        lambda: broken(A, B),
        lambda: broken(A, B, C, snapshot=day(*BOOKED, orders=(order("x"),)), events=[Emergency(course="x")]),
    ],
    "patient-in-room": [
        lambda: broken(A, B, C, snapshot=day(*BOOKED, now="09:01")),
        lambda: broken(A, B, C, snapshot=with_b(status="arrived")),
    ],
    "day-scope": [lambda: broken(A, B, C, snapshot=with_b(fixed=True))],
    "told-time": [
        lambda: broken(A, visit("b", "09:31", "G2"), C),
        lambda: broken(A, B, C, written={"told": at(0, "09:04")}),
        lambda: broken(A, visit("b", "08:56", "G2"), C, snapshot=day(*BOOKED, now="08:50")),
    ],
    "room-eligibility": [
        lambda: broken(A, IN_FIXED_ROOM, C, snapshot=ONE_FIELD),
        lambda: broken(A, B, C, snapshot=day(*BOOKED, ion=PROTONS_ONLY)),
        lambda: broken(A, B, C, snapshot=day(*BOOKED, protocol={"allowed_machines": ("G1",)})),
    ],
    "events-hold": [
        lambda: broken(A, B, C, events=[Late(appointment="b", until=at(0, "09:05"))]),
        lambda: broken(A, B, C, events=[NoShow(appointment="c")]),
        lambda: broken(A, B, C, events=[down("G2", "09:19", "09:40")]),
        lambda: broken(A, B, C, events=[Overrun(appointment="a", minutes=41)]),
    ],
    "follow-up-order": [
        lambda: broken(A, B, C, snapshot=day(*BOOKED, follow_up("b", "09:29", "exam"))),
        lambda: broken(A, visit("b", "08:56", "G2"), C, snapshot=day(*BOOKED, follow_up("b", "09:29"))),
    ],
    "treatment-steps": [
        lambda: broken(A, visit("b", "09:04", "G2", beam=3), C),
        lambda: broken(A, visit("b", "09:10", "G2", lead=8), C),
    ],
    "room-turnaround": [lambda: broken(A, visit("b", "09:25", "G1"), visit("c", "09:43", "G1"))],
    "one-room-on-beam": [
        lambda: broken(A, visit("b", "09:03", "G2"), C),
        lambda: broken(A, B, C, snapshot=day(*BOOKED, orders=(order("b", modality="proton"),))),
    ],
    "beam-available": [
        lambda: broken(A, B, C, events=[down("beam", "09:17", "09:30")]),
        lambda: broken(A, B, C, snapshot=day(*BOOKED, downtime=(TUNING,))),
        lambda: broken(A, B, C, snapshot=day(*BOOKED, ion={"warm_up_minutes": 71})),
    ],
    "written-as-planned": [
        lambda: broken(A, B, C, written={"start": at(0, "09:05")}),
        lambda: broken(A, B, C, written={"end": at(0, "09:19")}),
    ],
    "day-end": [lambda: broken(A, B, visit("c", "10:01", "G1")), lambda: broken(A, B, C, later=1)],
}


def test_the_sound_plan_passes():
    assert broken(A, B, C) == set()


@pytest.mark.parametrize("rule", [rule.name for rule in RULES])
def test_a_plan_that_breaks_one_rule_is_refused_under_that_rule_alone(rule):
    assert [case() for case in CASES[rule]] == [{rule}] * len(CASES[rule])


def test_an_event_frees_a_patient_whose_call_has_passed():
    snapshot, late = day(*BOOKED, now="09:01"), Late(appointment="b", until=at(0, "09:04"))
    assert broken(A, B, C, snapshot=snapshot, events=[late]) == set()


def test_the_shared_rules_hold_too_but_an_old_breach_does_not_block():
    def occupied(clock, room):
        return day(*BOOKED, treatment("x", clock, room, course=None, kind="other"))

    assert broken(A, B, C, snapshot=occupied("09:19", "G2")) == {"machine-overlap"}
    assert broken(A, B, C, snapshot=occupied("10:10", "G1")) == set()


def with_hours(*kinds_and_times, **changes):
    special = [SpecialHours(kind=k, hours=[Hours(start=a, end=b)]) for k, a, b in kinds_and_times]
    return day(*BOOKED).replace(special_hours=special, **changes)


def test_a_beam_day_keeps_special_hours_and_honours_waivers():
    later, short = visit("c", "10:01", "G1"), ("instead", "08:00", "10:16")

    def rules(*hours, **changes):
        return broken(
            A, B, later, snapshot=with_hours(*hours, **changes), events=[down("G1", "09:50", "10:01")]
        )

    assert rules(("instead", "08:00", "10:17")) == set()
    assert rules(short) == {"opening-hours"}
    assert rules(short, ("extra", "10:16", "11:00")) == set()
    assert rules(short, ("make-up", "10:16", "11:00")) == {"make-up-hours"}
    assert rules(short, ("on-call", "10:16", "11:00")) == {"on-call-hours"}
    today = at(0).date()
    assert rules(short, waivers=[Waiver(rule="opening-hours", course="c", first=today, last=today)]) == set()


def test_a_beam_day_moves_nobody_to_an_excluded_room():
    assert broken(A, B, visit("c", "10:00", "G2")) == set()
    snapshot = day(*BOOKED, orders=(order("c", excluded_machines=("G2",)),))
    assert broken(A, B, visit("c", "10:00", "G2"), snapshot=snapshot) == {"room-eligibility"}

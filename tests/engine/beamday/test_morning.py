import random

import pytest
from pydantic import ValidationError

from engine.beamday import plan as planning
from engine.beamday.capacity import DayScenario, figures, study_day
from engine.beamday.search import score
from engine.model import BeamDaySettings, Downtime, Effort, Hours, IonTreatment, Patient, Room, Span
from engine.model.beamday_plan import BeamDayPlan
from tests.beam_days import MINUTE, QUICK, ROOMS, day, delivery, follow_up, order, replan, treatment
from tests.builders import at
from validators.beamday import validate_beam_day

SMALL = {"ga": {"population": 12, "stagnation": 120}, "bo": {"random_points": 10, "guided_points": 3}}
LAST = treatment("last", "12:00", "G1")


def clash(*more, **options):
    """Two patients who need the beam at 09:10, and one at noon who leaves room to move them."""
    return day(treatment("a", "09:00", "G1"), treatment("b", "09:00", "G2"), LAST, *more, **options)


@pytest.mark.parametrize("method", ["auto", "ga", "bo"])
@pytest.mark.parametrize("spread", [0, 0.15])
def test_each_method_cuts_the_wait_ends_no_later_and_repeats(method, spread):
    scenario = DayScenario(
        patients=14, settings=BeamDaySettings(method=method, spread=spread, report_days=40, **SMALL)
    )
    state, effort = random.getstate(), Effort(work=0.2 if method == "auto" else 1)
    snapshot, plan = study_day(scenario, seed=2, effort=effort)
    assert validate_beam_day(snapshot, plan).violations == ()
    assert plan.schedule.results[0].method == method
    assert plan.after.mean_wait < 0.8 * plan.before.mean_wait
    assert plan.after.finish <= plan.before.finish + MINUTE / 2
    assert study_day(scenario, seed=2, effort=effort)[1].after == plan.after
    assert random.getstate() == state


def test_a_clash_is_solved_by_the_smallest_move():
    snapshot = clash()
    plan, written = replan(snapshot, effort=Effort(work=0.5))
    assert (plan.before.mean_wait, plan.before.longest_wait, plan.after.mean_wait) == (4 / 3, 4, 0)
    [moved] = [a for a in written.appointments if a.start != snapshot.appointment[a.id].start]
    assert abs(moved.start - at(0, "09:00")) == 4 * MINUTE
    assert (moved.told, moved.minutes, moved.beam.minutes) == (at(0, "09:00"), 16, 4)
    assert BeamDayPlan.model_validate_json(plan.model_dump_json()) == plan


def test_the_reported_days_are_not_the_searched_ones(monkeypatch):
    seen, sample = {}, score.sample

    def spy(who):
        def sampled(*arguments):
            draws = sample(*arguments)
            seen.setdefault(who, set()).update(steps.tobytes() for steps in draws)
            return draws

        return sampled

    monkeypatch.setattr(score, "sample", spy("search"))
    monkeypatch.setattr(planning, "sample", spy("report"))
    plan, _ = replan(clash(spread=0.15))
    assert len(seen["report"]) == plan.sampled_days == 20
    assert seen["search"].isdisjoint(seen["report"])


def test_a_second_run_changes_nothing_whatever_its_seed():
    _, written = replan(clash(spread=0.15))
    again, _ = replan(written, now="07:00", effort=Effort(seed=5))
    assert again.schedule.appointments == ()
    assert "already planned" in again.notes[0]


def test_a_booking_made_since_is_planned_around_and_nobody_drifts():
    _, written = replan(clash(max_shift_minutes=8))
    newcomer = treatment(
        "c",
        f"{written.clinic.calendar.local(written.appointment['a'].start) - 5 * MINUTE:%H:%M}",
        "F",
        40,
        fixed=True,
    )
    plan, written = replan(
        written.replace(
            appointments=(*written.appointments, newcomer), courses=(*written.courses, order("c"))
        )
    )
    assert plan.after.mean_wait < plan.before.mean_wait
    for name in "ab":
        assert written.appointment[name].told == at(0, "09:00")
        assert abs(written.appointment[name].start - at(0, "09:00")) <= 8 * MINUTE


def test_the_day_does_not_end_later_even_for_a_shorter_wait():
    snapshot = day(treatment("a", "08:00", "G1"), treatment("b", "08:00", "G2"), change_cost=0)
    plan, _ = replan(snapshot)
    assert (plan.after.mean_wait, plan.after.finish) == (0, plan.before.finish)


def test_others_bookings_stay_unless_the_clinic_says_otherwise():
    booked = (treatment("a", "09:00", "G1", fixed=True), treatment("b", "09:00", "G2", fixed=True), LAST)
    plan, _ = replan(day(*booked))
    assert (plan.schedule.appointments, plan.after.mean_wait) == ((), 4 / 3)
    assert "move_fixed" in plan.notes[0]
    assert replan(day(*booked, move_fixed=True))[0].after.mean_wait == 0


def test_without_a_delivery_the_ion_minutes_hold_and_particles_switch():
    parts = IonTreatment(setup_minutes=12, beam_minutes=5, teardown_minutes=3)
    orders = (order("a", delivery=None, ion=parts), order("b", delivery=None, ion=parts, modality="proton"))
    plan, written = replan(clash(orders=orders))
    first, second = sorted((written.appointment[name].beam for name in "ab"), key=lambda beam: beam.start)
    assert (plan.before.longest_wait, plan.after.longest_wait) == (8, 0)
    assert second.start - first.end >= 3 * MINUTE
    assert written.appointment["a"].minutes == 20


@pytest.mark.parametrize(
    ("options", "room"),
    [
        ({"orders": (order("a", machines=("G1", "F"), delivery=delivery(needs_gantry=False)),)}, "F"),
        ({"orders": (order("a", delivery=None),)}, "G2"),
        ({}, "G2"),
        ({"protocol": {"allowed_machines": ("G1", "F")}}, None),
        ({"ion": {"rooms": (ROOMS[0], Room(id="G2", modalities=("proton",)), ROOMS[2])}}, None),
    ],
)
def test_a_patient_in_planned_downtime_goes_to_an_eligible_room_or_to_a_person(options, room):
    service = Downtime(machine="G1", start=at(0, "08:00"), end=at(0, "11:00"))
    plan, written = replan(day(treatment("a", "09:00", "G1"), LAST, downtime=(service,), **options))
    assert written.appointment["a"].is_live
    assert written.appointment["a"].resource == (room or "G1")
    assert [(u.appointment, u.rule) for u in plan.unplaced] == ([] if room else [("a", "downtime")])


def test_a_patient_moves_only_where_their_other_plans_let_them():
    away = Patient(id="p-a", away=(Span(start=at(0, "09:16"), end=at(0, "10:00")),))
    mornings = Patient(id="p-b", available=(Hours(start="09:00", end="12:00"),))
    clinic_visit = treatment("a", "08:30", None, 29, course=None, kind="other").replace(id="x")
    _, written = replan(clash(clinic_visit, patients=(away, mornings)))
    assert at(0, "08:59") <= written.appointment["a"].start <= at(0, "09:00")
    assert written.appointment["b"].start >= at(0, "09:03")


def test_a_treatment_stays_just_ahead_of_its_pet():
    snapshot = clash(
        follow_up("a", "09:29"),
        follow_up("b", "09:16").replace(resource="PET2"),
        ion={"scanners": ("PET", "PET2")},
    )
    plan, written = replan(snapshot)
    assert plan.after.mean_wait == 0
    assert written.appointment["a"].beam.end >= at(0, "09:14")
    assert written.appointment["b"].end <= at(0, "09:16")
    assert [written.appointment[f"{n}-pet"] for n in "ab"] == [snapshot.appointment[f"{n}-pet"] for n in "ab"]


def test_the_beam_is_left_free_while_it_is_booked_for_something_else():
    physics = treatment("qa", "09:05", "beam", 15, course=None, patient=None, kind="other")
    _, written = replan(day(treatment("a", "09:00", "G1"), LAST, physics))
    beam = written.appointment["a"].beam
    assert beam.end <= physics.start or beam.start >= physics.end


def test_a_stopped_order_goes_to_a_person_and_a_revoked_one_is_not_called():
    plan, _ = replan(clash(orders=(order("a", status="revoked"), order("b", status="held"))))
    assert {unplaced.appointment for unplaced in plan.unplaced} == {"a", "b"}
    assert [visit.appointment for visit in plan.after.visits] == ["b", "last"]


def test_an_empty_day_and_an_appointment_without_an_order_are_explained():
    plan, _ = replan(day(treatment("x", "09:00", "G1", course=None)))
    assert (plan.after.visits, plan.schedule.appointments) == ((), ())
    assert [note.split()[0] for note in plan.notes] == ["No", "Appointments"]


def test_a_time_limit_that_is_over_at_once_still_gives_a_valid_plan():
    plan, _ = replan(clash(spread=0.15), effort=Effort(seconds=0.001))
    assert len(plan.after.visits) == 3


def test_more_rooms_shorten_the_day_and_lengthen_the_unplanned_wait():
    settings = BeamDaySettings(report_days=20)
    two, four = (
        figures(study_day(DayScenario(patients=20, gantries=n, settings=settings), 1, QUICK)[1])
        for n in (2, 4)
    )
    assert four["day_hours"] < 0.8 * two["day_hours"]
    assert four["mean_wait_before"] > two["mean_wait_before"]


def test_nobody_is_called_before_they_arrive():
    scenario = DayScenario(patients=6, arrival_minutes=20, settings=BeamDaySettings(spread=0))
    snapshot, plan = study_day(scenario, effort=QUICK)
    assert [v.call >= snapshot.appointment[v.appointment].start for v in plan.after.visits] == [True] * 6


@pytest.mark.parametrize(
    "fields", [{"gantries": 0}, {"patients": 200, "gantries": 1}, {"entry_minutes": (5, 2)}]
)
def test_an_impossible_scenario_is_refused(fields):
    with pytest.raises(ValidationError):
        DayScenario(**fields)

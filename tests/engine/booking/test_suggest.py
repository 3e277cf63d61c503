"""Offers for one order."""

from datetime import timedelta

import pytest

from engine.booking.suggest import NoOffer, suggest
from engine.model import Hours, Linac, Patient, Reservation
from tests.builders import FRIDAY, MONDAY, at, calendar, clinic, course, fractions, snapshot
from validators import validate

ORDER = course(preferred_site="north", preferred_time="09:00")
MORNINGS = (Hours(start="09:00", end="09:30"),)


@pytest.mark.parametrize("mode", ["offline", "online", "stochastic"])
def test_offers_are_valid_different_and_best_first(mode):
    state = snapshot(courses=(ORDER, course("other")))
    offers = suggest(state, "c1", count=4, mode=mode)
    assert len({(offer.start, offer.machines) for offer in offers}) == 4
    assert [offer.cost for offer in offers] == sorted(offer.cost for offer in offers)
    for offer in offers:
        assert validate(state, offer.schedule, complete=False).errors == []
        assert [appointment.course for appointment in offer.schedule.appointments] == ["c1"] * 3


def test_costs_are_told_in_words():
    best, *others = suggest(snapshot(courses=(ORDER,)), "c1", count=10)
    assert (best.cost, best.costs[0]) == (0, "Starts on the earliest possible day.")
    words = {sentence for offer in others for sentence in offer.costs}
    assert {
        "Has 3 fractions away from the preferred site.",
        "Starts 1 working day after the earliest possible day.",
        "Is not always around the preferred time, 09:00.",
    } <= words


def test_a_patient_who_can_only_come_at_certain_times():
    patient = Patient(id=ORDER.patient, available=(Hours(start="15:00", end="16:00"),))
    offers = suggest(snapshot(courses=(ORDER,), patients=(patient,)), "c1")
    starts = [a.start for offer in offers for a in offer.schedule.appointments]
    assert len(starts) == 9
    assert all(at(start.date(), "15:00") <= start < at(start.date(), "16:00") for start in starts)


def two_slots(rivals):
    """A linac with one slot in the morning, which the order prefers and its rivals need, and one later."""
    place = clinic(
        calendar=calendar(hours=(*MORNINGS, Hours(start="14:00", end="14:30"))),
        linacs=(Linac(id="L1", site="north"),),
        beam_matched=(),
        reservation=Reservation(policy="none"),
    )
    whole = {"first_minutes": 30, "later_minutes": 30}
    courses = [ORDER.replace(fractions=10, **whole), *(rival.replace(**whole) for rival in rivals)]
    patients = [Patient(id=rival.patient, available=MORNINGS) for rival in rivals]
    return snapshot(clinic=place, courses=courses, patients=patients)


def takes_the_morning(state):
    return [
        suggest(state, "c1", mode=m)[0].start < at(0, "12:00") for m in ("online", "offline", "stochastic")
    ]


def test_kumar_offline_spares_a_waiting_patient_who_has_no_choice():
    assert takes_the_morning(two_slots([course("waiting")])) == [True, False, False]


def test_kumar_online_stochastic_spares_those_who_are_likely_to_come():
    days = (FRIDAY - timedelta(n) for n in (0, 2, 4, 7, 9))
    past = [course(f"past-{day}", ordered_on=day, status="closed", fractions=1) for day in days]
    assert takes_the_morning(two_slots(past)) == [True, True, False]


def test_a_proposed_course_is_offered_as_moves():
    booked = fractions(ORDER, (14, 15, 16), status="proposed", first_offer=MONDAY + timedelta(14))
    state = snapshot(courses=(ORDER,), appointments=booked)
    (offer,) = suggest(state, "c1", count=1)
    assert [change.action for change in state.changes(offer.schedule)] == ["move"] * 3


@pytest.mark.parametrize(
    ("fields", "text"),
    [
        ({}, "no order"),
        ({"courses": (ORDER.replace(status="revoked"),)}, "is revoked"),
        ({"courses": (ORDER.replace(delivered=3),)}, "have been given"),
        ({"courses": (ORDER,), "appointments": fractions(ORDER, range(3))}, "already booked"),
        ({"courses": (ORDER.replace(first_minutes=600),)}, "cannot be booked"),
    ],
)
def test_no_offer_says_why(fields, text):
    with pytest.raises(NoOffer, match=text):
        suggest(snapshot(**fields), "c1")

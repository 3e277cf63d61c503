"""Free minutes between beams, against waiting in the mask."""

from itertools import pairwise
from statistics import mean

import pytest

from engine.ion.problem.diary import CentreDiary
from engine.ion.problem.slack import slack_minutes
from engine.model import BeamDaySettings, Effort, Hours, Patient
from engine.planner import plan
from tests import builders as build
from tests import ion_builders as ion
from validators import validate


def courses(count, first=0):
    """With beams of 20 minutes, so that no room keeps the beam waiting."""
    return [
        ion.course(f"c{n}", beam=20, fractions=5, target=build.MONDAY) for n in range(first, first + count)
    ]


def booked(snapshot):
    schedule = plan(snapshot, Effort(work=0.1, bound=False))
    assert (schedule.unbooked, validate(snapshot, schedule).errors) == ((), [])
    return snapshot.apply(schedule)


def gaps(snapshot):
    beams = sorted((a.beam.start, a.beam.end) for a in snapshot.appointments if a.kind == "fraction")
    return [(on - off) / ion.MINUTE for (_, off), (on, _) in pairwise(beams) if on.date() == off.date()]


@pytest.mark.parametrize("method", ["auto", "ga-ils"])
@pytest.mark.parametrize("deviations", [0, 0.4, 1])
def test_the_mean_gap_is_the_clinics_multiple_of_its_standard_deviation(deviations, method):
    """Two setups of 12 minutes and a beam of 20, each with a spread of 0.15, deviate by 3.96 minutes."""
    clinic = ion.clinic({"slack": {"deviations": deviations}, "method": method, "oncologists": []})
    after = booked(ion.snapshot(*courses(6), clinic=clinic))
    assert mean(gaps(after)) == pytest.approx(3.96 * deviations, abs=0.3)
    assert plan(after, ion.QUICK).appointments == ()


def test_a_later_order_keeps_its_distance_from_booked_beams():
    before = booked(ion.snapshot(*courses(3)))
    assert min(gaps(booked(before.replace(courses=(*before.courses, *courses(1, first=3)))))) >= 1


def test_exact_lengths_need_no_slack():
    clinic = ion.clinic(beam_day=BeamDaySettings(spread=0))
    assert set(gaps(booked(ion.snapshot(*courses(4), clinic=clinic)))) == {0}


def slack(snapshot, days=5):
    diary = CentreDiary(snapshot)
    return slack_minutes(diary, snapshot.courses, [day for day in diary.days if day >= build.MONDAY][:days])


def test_a_long_setup_gets_more_slack_than_a_short_one():
    short, long = slack(ion.snapshot(ion.course(setup=8), ion.course("c2", setup=40)), days=20).mean(axis=1)
    assert long > short + 0.5


def test_slack_shrinks_as_the_centre_fills_and_is_gone_when_it_is_full():
    clinic = ion.clinic({"hours": [Hours(start="08:00", end="13:00")], "slack": {"deviations": 1}})
    roomy, filling, full = (slack(ion.snapshot(*courses(n), clinic=clinic)).mean() for n in (8, 10, 12))
    assert roomy == pytest.approx(4, abs=0.2)
    assert filling == pytest.approx((0.75 * 300 - 200) / 10, abs=0.2)
    assert full == 0


def test_a_day_that_downtime_fills_has_no_slack():
    snapshot = ion.snapshot(*courses(6), downtime=[ion.down("beam", 2, "10:30")])
    assert list(slack(snapshot).any(axis=0)) == [True, True, False, True, True]


def test_a_patient_who_fits_only_without_slack_is_booked():
    other = ion.course("other", fractions=1)
    available = [Hours(start="09:10", end="09:35")]
    snapshot = ion.snapshot(
        other,
        ion.course(fractions=1, target=build.MONDAY),
        clinic=ion.clinic({"oncologists": []}),
        appointments=[ion.treatment(other, 0)],
        patients=[Patient(id="p-c1", available=available)],
    )
    assert gaps(booked(snapshot)) == [0]

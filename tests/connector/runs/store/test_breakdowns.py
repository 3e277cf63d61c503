"""Ending a breakdown ends that one alone."""

import pytest

from connector.runs.store.breakdowns import WhichBreakdownError
from engine.model import Downtime
from tests import builders as b

BROKEN = Downtime(machine="L1", start=b.at(0), end=b.at(2), reason="Magnetron")
SERVICE = Downtime(machine="L1", start=b.at(7), end=b.at(8), reason="Service")
NOON = b.at(0, "12:00")


def reported(hospital, *spans):
    for span in spans:
        hospital.store.breakdowns.add(span, "run")
    return hospital.store.breakdowns


@pytest.mark.parametrize("later", [SERVICE, SERVICE.replace(reason=BROKEN.reason)])
def test_later_downtime_stays_and_is_not_booked_into(hospital, later):
    lengthened = BROKEN.replace(start=b.at(0, "10:00"), end=b.at(4))
    breakdowns = reported(hospital, BROKEN, lengthened, later, BROKEN.replace(machine="L2"))
    assert breakdowns.end("L1", NOON) == 2
    assert breakdowns.since(NOON) == [BROKEN.replace(machine="L2"), later]
    hospital.load(b.course(fractions=8, machines=("L1",))).run()
    days = {start.date() for start, _ in hospital.places()}
    assert len(days) == 8 and later.start.date() not in days


@pytest.mark.parametrize("spans", [[SERVICE], [BROKEN, SERVICE.replace(start=b.at(0, "08:00"))]])
def test_nothing_is_ended_on_a_guess(hospital, spans):
    breakdowns = reported(hospital, *spans)
    with pytest.raises(WhichBreakdownError) as asked:
        breakdowns.end("L1", NOON)
    assert asked.value.choices == breakdowns.since(NOON) == spans
    assert breakdowns.end("L1", NOON, start=spans[-1].start) == 1
    assert breakdowns.since(NOON) == spans[:-1]


def test_two_with_one_start_are_told_apart_by_their_reason(hospital):
    breakdowns = reported(hospital, BROKEN, SERVICE.replace(start=BROKEN.start))
    for start in (BROKEN.start, b.at(1)):
        with pytest.raises(WhichBreakdownError):
            breakdowns.end("L1", NOON, start)
    assert (breakdowns.end("L1", NOON, reason="Service"), breakdowns.since(NOON)) == (1, [BROKEN])

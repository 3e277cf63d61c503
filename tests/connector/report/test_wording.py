"""Changes are said in the patient's terms."""

from hypothesis import given
from hypothesis import strategies as st

from connector.report.wording import plain, wording_of
from engine.model import Change
from tests import builders as b

SAY = wording_of(b.clinic())
COURSE = b.course(first_minutes=12)


def changes(before, after):
    return [Change(before=old, after=new) for old, new in zip(before, after, strict=True) if old != new]


def test_a_course_that_slips_by_a_day_loses_one_day_and_gains_one():
    lines = SAY.lines(changes(b.fractions(COURSE, [0, 1, 2]), b.fractions(COURSE, [1, 2, 3])))
    assert [line.text for line in lines] == [
        "Treatment on Mon 6 Jan 09:00 is cancelled.",
        "New: Treatment on Thu 9 Jan at 09:00, north (L1).",
    ]


def test_another_site_stands_out_on_the_same_day_and_on_another():
    before = b.fractions(COURSE, [0])
    moves = (b.fractions(COURSE, [day], "10:00", resource=linac) for day in (0, 1) for linac in ("L2", "L3"))
    assert [SAY.lines(changes(before, after))[-1].other_site for after in moves] == [False, True] * 2


@given(st.permutations(range(5)), st.permutations(range(5)))
def test_appointments_that_only_swap_places_are_no_news(old, new):
    assert SAY.lines(changes(b.fractions(COURSE, old), b.fractions(COURSE, new))) == []


def test_a_series_says_so_if_its_times_vary():
    series = (*b.fractions(COURSE, range(4)), b.appointment("odd", 4, "08:12", course="c1"))
    (line,) = SAY.lines(Change(before=None, after=a) for a in series)
    assert line.text.endswith(
        "to Fri 10 Jan, north (L1). Times vary from 08:12 to 09:00, as the letter shows."
    )


def test_a_runs_message_loses_its_ids_and_keeps_a_far_year():
    message = (
        "ServiceRequest/x: Patient/p-1 is recorded as away from 2024-01-07 to 2025-01-07 08:00 (R-2025-01-07)"
    )
    said = "the patient is recorded as away from Sun 7 Jan 2024 to Tue 7 Jan 08:00 (R-2025-01-07)"
    assert plain(message, b.MONDAY) == said

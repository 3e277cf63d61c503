from datetime import date, datetime, time, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from connector.files.cells import values
from connector.files.cells.values import Notation, UnsettledError

UNKNOWN = Notation()


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("6.5", 6.5),
        ("6,5", 6.5),
        ("12.0", 12),
        ("1.2E+1", 12),
        ("\uff11\uff12", 12),
        ("\u22121", -1),
        ("0,125", 0.125),
    ],
)
def test_numbers_in_any_clear_spelling(text, number):
    assert values.to_number(text, UNKNOWN) == number


@pytest.mark.parametrize("text", ["min 4", "12 min", "3-5", "-", "NaN", "inf", "1e999", "1_0", "#REF!", True])
def test_free_text_is_no_number(text):
    with pytest.raises(ValueError, match="not a number"):
        values.to_number(text, UNKNOWN)


def test_a_possible_thousands_mark_needs_the_setting():
    with pytest.raises(UnsettledError, match="decimal_mark"):
        values.to_number("12.000", UNKNOWN)
    assert values.to_number("12.000", Notation(decimal_mark=".")) == 12
    assert values.to_number("12.000", Notation(decimal_mark=",")) == 12_000


@given(st.dates(date(2000, 1, 1), date(2099, 12, 31)))
def test_a_date_is_read_rightly_or_not_at_all(day):
    for spelling in ("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d %b %Y", "%d-%b-%y", "%B %d, %Y"):
        assert values.to_moment(f"{day:{spelling}}", UNKNOWN) == day
    for spelling, order in (
        ("%d/%m/%Y", "day-first"),
        ("%d.%m.%y", "day-first"),
        ("%m/%d/%Y", "month-first"),
    ):
        text = f"{day:{spelling}}"
        assert values.to_moment(text, Notation(order)) == day
        if "%Y" in spelling and (day.day > 12 or day.day == day.month):
            assert values.to_moment(text, UNKNOWN) == day
        else:
            with pytest.raises(UnsettledError, match="date_order"):
                values.to_moment(text, UNKNOWN)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2020-01-02 16:06:00.000", "2020-01-02T16:06"),
        ("31.01.2020 8:05", "2020-01-31T08:05"),
        ("1/31/2020 12:30 AM", "2020-01-31T00:30"),
        ("2 Oct 2020 1:30 pm", "2020-10-02T13:30"),
        ("2020-01-02T16:06Z", "2020-01-02T16:06+00:00"),
    ],
)
def test_dates_with_times(text, expected):
    assert values.to_moment(text, UNKNOWN) == datetime.fromisoformat(expected)


def test_an_offset_is_kept():
    assert values.to_moment("2020-01-02 16:06-05:00", UNKNOWN).tzinfo == timezone(timedelta(hours=-5))


@pytest.mark.parametrize(
    ("text", "message"),
    [("2020-02-30", "does not exist"), ("43832", "format the cell"), ("soon", "not a date")],
)
def test_bad_dates_name_their_cause(text, message):
    with pytest.raises(ValueError, match=message):
        values.to_moment(text, UNKNOWN)


def test_a_file_shows_its_date_order_only_if_no_date_contradicts():
    assert values.date_order_shown(["03/04/2020", "13/04/2020"]) == "day-first"
    assert values.date_order_shown(["03/04/2020", "04/13/2020"]) == "month-first"
    assert values.date_order_shown(["13/04/2020", "04/13/2020"]) is None
    assert values.date_order_shown(["03/04/2020"]) is None


def test_weekdays_and_hours():
    assert values.to_weekdays("Monday, THU") == ("mon", "thu")
    assert values.to_weekdays("sun - tue") == ("sun", "mon", "tue")
    hours = values.to_hours("Sat 8:00 \u2013 1:30 pm")
    assert (hours.days, hours.start, hours.end) == (("sat",), time(8), time(13, 30))
    with pytest.raises(ValueError, match="must end after"):
        values.to_hours("17:00-08:00")

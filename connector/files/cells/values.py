"""Numbers, dates, times and keywords as people spell them. What is ambiguous raises ValueError."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time
from typing import Literal, TypeVar

from connector.files.cells.languages import FILLERS, UNTIL, month_number, weekday_numbers, weekdays_meant
from connector.files.cells.text import fold_word, listed, quoted, unaccented
from engine.model import WEEKDAYS, Hours, Weekday

DateOrder = Literal["day-first", "month-first"]
Word = TypeVar("Word")

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:(?:[:.]| ?[hu] ?)(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?|(?P<unit>h|hs|hrs?|u|uhr|uur|heures?|horas?)\.?)?"
)
_TIME = re.sub(r"\?P<\w+>", "?:", _CLOCK.pattern)
_RANGE = re.compile(rf"(|.*?[^\d:.]|.*?\D\.)({_TIME})(?: ?- ?| (?:{UNTIL})(?: las)? )({_TIME})")
_STAMP = re.compile(
    r"(?P<day>.+?)(?:(?:t|,? (?:(?:at|a|um|om|alle|ore|alle ore|a las|-) )?)"
    rf"(?P<clock>(?=\d\d?(?:[:.]\d\d(?!\.?\d)| ?[hu]| ?[ap]\.? ?m)){_TIME})"
    r" ?(?P<offset>z|utc|[-+]\d\d(?::?\d\d)?)?)?"
)
_ISO_STAMP = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[-+]\d\d:\d\d)?", re.ASCII)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.] ?(\d\d?)[-/.] ?(\d\d?)\.?|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)\b")
_NAMED_MONTH = (
    re.compile(
        r"(?P<day>\d\d?)(?:st|nd|rd|th|er|o|°|\.)?(?: de | of |[-/ ])?(?P<month>[a-z]{3,})\.?,?"
        r"(?: del? |[-/ ])?(?P<year>\d{4}|\d\d)"
    ),
    re.compile(r"(?P<month>[a-z]{3,})\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>\d{4})"),
)
_YES = ("true", "yes", "y", "on", "1", "oui", "ja", "si", "vrai", "wahr", "waar", "vero", "verdadero")
_NO = ("false", "no", "n", "off", "0", "non", "nein", "nee", "faux", "falsch", "onwaar", "falso")
_AFTER_WEEKDAY = re.compile(r"([a-z]{2,})\.?,? (?:(?:den|der|le) )?(.+)")


class UnsettledError(ValueError):
    """The value can be read in several ways. The message ends with the setting that decides."""


@dataclass(frozen=True)
class Notation:
    """What is known about how one file writes its values."""

    date_order: DateOrder | None = None
    decimal_mark: str | None = None
    section: str = "[import]"
    """Where the config settles these."""


def _plain(value: object) -> str:
    return " ".join(re.sub("[\u2010-\u2014\u2212]", "-", unaccented(str(value))).split())


def to_number(value: object, notation: Notation) -> float:
    text = _plain(value)
    if isinstance(value, str) and (grouped := _GROUPED.fullmatch(text)):
        if notation.decimal_mark is None:
            raise UnsettledError(
                f"in {quoted(value)} the {grouped[1]!r} may mark decimals or thousands: "
                f'set decimal_mark = "." or "," under {notation.section}'
            )
        if grouped[1] != notation.decimal_mark:
            text = text.replace(grouped[1], "")
    if not _NUMBER.fullmatch(text) or not math.isfinite(number := float(text.replace(",", "."))):
        raise ValueError(f"{quoted(value)} is not a number")
    return number


def to_minutes(value: object, notation: Notation) -> float:
    """Also from a duration, such as 0:15."""
    if found := re.fullmatch(r"(\d{1,4}):([0-5]\d)(?::([0-5]\d))?", str(value)):
        return int(found[1]) * 60 + int(found[2]) + int(found[3] or 0) / 60
    return to_number(value, notation)


def to_whole_minutes(value: object, notation: Notation) -> int:
    return to_whole(to_minutes(value, notation) if ":" in str(value) else value, notation)


def to_whole(value: object, notation: Notation) -> int:
    if type(value) is int:
        return value
    number = to_number(value, notation)
    if not number.is_integer():
        raise ValueError(f"{quoted(value)} is not a whole number")
    return int(number)


def to_flag(value: object) -> bool:
    word = _plain(value).removesuffix(".0")
    if word in _YES:
        return True
    if word in _NO:
        return False
    raise ValueError(f"{quoted(value)} is neither true nor false")


def to_keyword(value: object, choices: Sequence[Word]) -> Word:
    if tuple(choices) == WEEKDAYS:
        return choices[weekday_numbers([str(value)])[0]]
    text = _plain(value).removesuffix(".0")
    for choice in choices:
        if text == str(choice) or (isinstance(choice, str) and fold_word(text) == fold_word(choice)):
            return choice
    raise ValueError(f"{quoted(value)} is none of: {listed(choices, 20)}")


def _clock_parts(value: object) -> re.Match[str] | None:
    return _CLOCK.fullmatch(_plain(value)) if isinstance(value, str) else None


def is_clock(value: object) -> bool:
    """Whether it has the form of a time of day."""
    return isinstance(value, time) or (len(str(value)) < 19 and _clock_parts(value) is not None)


def to_clock(value: object) -> time:
    if isinstance(value, time):
        return value
    found = _clock_parts(value)
    if found and (found["minute"] or found["half"] or found["unit"]):
        hour, minute, second = (int(found[part] or 0) for part in ("hour", "minute", "second"))
        if found["half"]:
            hour = hour % 12 + 12 * (found["half"] == "p") if 1 <= hour <= 12 else 24
        if hour < 24 and minute < 60 and second < 60:
            return time(hour, minute, second)
    raise ValueError(f'{quoted(value)} is not a time of day from "00:00" to "23:59"')


def to_clocks(start: object, end: object) -> tuple[time, time]:
    """The ends of one stretch. An am or pm at one end also settles the other: 1-5 pm, 9-5 pm, 9 am-5."""
    first, last = _clock_parts(start), _clock_parts(end)
    if not (first and last):
        return to_clock(start), to_clock(end)
    if any(found["minute"] or found["half"] or found["unit"] for found in (first, last)):
        start, end = (found[0] + "h" * found[0].isdecimal() for found in (first, last))
    opens, closes = to_clock(start), to_clock(end)
    by_24_hours = first["hour"].startswith("0") and len(last["hour"]) == 1
    if last["half"] == "p" and not first["half"] and not by_24_hours and 1 <= opens.hour < 12:
        later = opens.replace(hour=opens.hour + 12)
        opens = later if later < closes else opens
    if first["half"] and not last["half"] and closes <= opens and 1 <= closes.hour < 12:
        closes = closes.replace(hour=closes.hour + 12)
    return opens, closes


def split_range(value: object) -> tuple[str, str, str] | None:
    """What stands before two times of day such as "1:00-5:00 pm", and those two."""
    found = _RANGE.fullmatch(re.sub(r"\b(noon|midday|midi)\b", "12:00", _plain(value)))
    return (found[1].strip(" ,:"), found[2], found[3]) if found else None


def date_order_shown(values: Iterable[object]) -> DateOrder | None:
    """The order of day and month, if some dates allow only one order and none allows only the other."""
    shown: set[DateOrder] = set()
    for value in values:
        if (
            isinstance(value, str)
            and not value[:3].isdecimal()
            and (found := _YEAR_LAST.match(value))
            and len(found[3]) == 4
        ):
            if int(found[1]) > 12 >= int(found[2]):
                shown.add("day-first")
            elif int(found[2]) > 12 >= int(found[1]):
                shown.add("month-first")
    return shown.pop() if len(shown) == 1 else None


def _year(digits: str) -> int:
    return int(digits) + (2000 if len(digits) == 2 else 0)


def _date_parts(text: str, notation: Notation) -> tuple[int, int, int] | None:
    if found := _YEAR_FIRST.fullmatch(text):
        year, month, day = (int(part) for part in found.groups() if part)
        return year, month, day
    if found := _YEAR_LAST.fullmatch(text):
        first, second = int(found[1]), int(found[2])
        order = notation.date_order or date_order_shown([text])
        if order is None and (len(found[3]) == 2 or (first != second and max(first, second) <= 12)):
            raise UnsettledError(
                f"the date {quoted(text)} may have the day or the month first: "
                f'set date_order = "day-first" or "month-first" under {notation.section}'
            )
        return (
            (_year(found[3]), first, second) if order == "month-first" else (_year(found[3]), second, first)
        )
    for pattern in _NAMED_MONTH:
        if found := pattern.fullmatch(text):
            named = month_number(found["month"])
            return (_year(found["year"]), named, int(found["day"])) if named else None
    if (found := _AFTER_WEEKDAY.fullmatch(text)) and (meant := weekdays_meant(found[1])):
        parts = _date_parts(found[2], notation)
        if parts and (weekday := date(*parts).weekday()) not in meant:
            raise ValueError(f"{quoted(text)} names another weekday than its date's, {WEEKDAYS[weekday]}")
        return parts
    return None


def to_moment(value: object, notation: Notation) -> date | datetime:
    """A date, or a datetime if a time is given. That is naive unless an offset is given too."""
    if isinstance(value, date):
        return value
    if isinstance(value, str) and _ISO_STAMP.fullmatch(value):
        try:  # The usual form, many times quicker.
            moment = datetime.fromisoformat(value)
        except ValueError:
            raise ValueError(f"the date or time {quoted(value)} does not exist") from None
        return moment.replace(microsecond=0) if moment.microsecond else moment
    found = _STAMP.fullmatch(_plain(value))
    parts = _date_parts(found["day"], notation) if found else None
    if not found or not parts:
        if re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", str(value)):
            raise ValueError(
                f"{quoted(value)} looks like a spreadsheet's day count: format the cell as a date"
            )
        raise ValueError(f"{quoted(value)} is not a date such as 2030-01-31")
    try:
        day = date(*parts)
        if not found["clock"]:
            return day
        offset = (found["offset"] or "").replace("utc", "z").upper()
        return datetime.fromisoformat(f"{day}T{to_clock(found['clock'])}{offset}")
    except ValueError:
        order = f" when read {notation.date_order}" if notation.date_order else ""
        raise ValueError(f"the date or time {quoted(value)} does not exist{order}") from None


def to_option_time(text: str) -> date | datetime | time:
    """An option's date, time or both: spelt as in a table, or in any other form of ISO 8601."""
    try:
        return to_clock(text) if is_clock(text) else to_moment(text, Notation())
    except UnsettledError:
        raise ValueError(f"{quoted(text)} may have the day or the month first") from None
    except ValueError:
        if ":" in text[:3]:
            return time.fromisoformat(text if text[2:3] == ":" else f"0{text}")
        return date.fromisoformat(text) if len(text) <= len("2030-01-31") else datetime.fromisoformat(text)


def to_weekdays(value: object) -> tuple[Weekday, ...]:
    """From a list such as "mon, thu" or a range such as "mon-fri"."""
    text = re.sub(rf" ?- ?| (?:{UNTIL}) ", "-", _plain(value))
    parts = [part for part in re.findall(r"[^,;/|&+ ]+", text) if not re.fullmatch(FILLERS, part)]
    numbers = iter(weekday_numbers([end for part in parts for end in part.split("-")]))
    days: list[Weekday] = []
    for part in parts:
        ends = [next(numbers) for _ in part.split("-")]
        if len(ends) > 2:
            raise ValueError(
                f'{quoted(part)} is not a range such as "mon-fri": put commas between single days'
            )
        days += (WEEKDAYS[(ends[0] + n) % 7] for n in range((ends[-1] - ends[0]) % 7 + 1))
    return tuple(dict.fromkeys(days))


def to_hours(value: object) -> Hours:
    """From "mon-fri 08:00-17:00". Without days it means Monday to Friday."""
    found = split_range(value)
    if not found or re.search(r"\d", found[0]):
        raise ValueError(f'{quoted(value)} is not a stretch of time such as "mon-fri 08:00-17:00"')
    start, end = to_clocks(*found[1:])
    if end <= start or start.second or end.second:
        raise ValueError(f"{quoted(value)} must end after it starts, on the same day and in whole minutes")
    return Hours(start=start, end=end, days=to_weekdays(found[0]) or WEEKDAYS[:5])

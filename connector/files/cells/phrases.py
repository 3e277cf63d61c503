"""Rules as protocol lists put them in words. A phrase is understood whole, or not at all."""

import re

from connector.files.cells import values
from connector.files.cells.text import quoted, unaccented
from connector.files.cells.values import Notation
from engine.model import Hours, PlannedBreak

_WEEKLY = (
    r"(?: ?(?:x|times|fractions|fx))?"
    r"(?: ?(?:/|a|per|par|pro|por) ?(?:week|wk|semaine|woche|settimana|semana))?"
)
_AT_LEAST = rf"(?:at least|min\w*\.?|au moins|almeno|al menos|>=|\u2265):? ?(?P<least>\d+){_WEEKLY}"
_PREFERABLY = (
    r"(?:pref\w*\.?|ideal\w*|de preference|bevorzugt|moglichst|liefst|bij voorkeur):? ?"
    rf"(?P<best>\d+){_WEEKLY}"
)
_BUT = r"[ ,;(-]+(?:but )?"
_PER_WEEK = (
    _AT_LEAST,
    _PREFERABLY,
    rf"{_AT_LEAST}{_BUT}{_PREFERABLY}\)?",
    rf"{_PREFERABLY}{_BUT}{_AT_LEAST}\)?",
    rf"(?P<least>\d+){_WEEKLY}{_BUT}{_PREFERABLY}\)?",
)
_EVERY = re.compile(
    r"(?:every|tous les|alle|om de|elke|ogni|cada) (\d+)(?:nd|rd|th)? ?(?:days?|jours|tage|dagen|giorni|dias)"
)
_BREAK = re.compile(r"(\d+) ?(days?|weeks?) after (?:fraction (\d+)|(\d+)(?: fractions?| ?fx))")


def _plain(value: object) -> str:
    return " ".join(re.sub("[\u2010-\u2014]", "-", unaccented(str(value))).split())


def to_per_week(value: object, notation: Notation) -> tuple[int | None, int | None] | int:
    """The fewest and the preferred fractions of a week, or a bare number, which its column explains."""
    for pattern in _PER_WEEK:
        if found := re.fullmatch(pattern, _plain(value)):
            counts = {name: int(count) for name, count in found.groupdict().items()}
            return counts.get("least"), counts.get("best")
    return values.to_whole(value, notation)


def days_apart(value: object) -> int | None:
    """From "every 3 days"."""
    found = _EVERY.fullmatch(_plain(value))
    return int(found[1]) if found else None


def to_break(value: object) -> dict[str, int]:
    """The fields of a planned break."""
    if not (found := _BREAK.fullmatch(_plain(value))):
        raise ValueError(f'{quoted(value)} is not a break such as "14 days after 10 fractions"')
    counts = int(found[3] or found[4]), int(found[1]) * (7 if found[2].startswith("week") else 1)
    return dict(zip(PlannedBreak.model_fields, counts, strict=True))


def hours_in_full(text: str, *, every_day: bool) -> list[str]:
    """Each stretch of a list, with its weekdays. One that names none has those of the one before it."""
    stretches, days = [], "mon-sun" * every_day
    for part in filter(str.strip, re.split(r"[;|]|(?<=\d),|(?<=[\d ][ap]m),", text)):
        stretch = re.sub(r"24[:.h]00$", "23:59", part.strip())
        found = values.split_range(stretch)
        days = (found and found[0]) or days
        stretches.append(f"{days} {stretch}".strip() if found and not found[0] else stretch)
    return stretches or [text]


def to_daily_hours(value: object) -> tuple[Hours, ...]:
    """Without weekdays they hold on every day."""
    return tuple(map(values.to_hours, hours_in_full(str(value), every_day=True)))

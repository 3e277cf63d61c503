"""Weekdays and months in English, French, German, Dutch, Italian and Spanish, whole or cut short."""

import re
from collections.abc import Sequence

from connector.files.cells.text import fold_word, listed, quoted
from engine.model import WEEKDAYS

_WEEKDAYS = (
    "mondays tuesdays wednesdays thursdays fridays saturdays sundays",
    "lundis mardis mercredis jeudis vendredis samedis dimanches",
    "montags dienstags mittwochs donnerstags freitags samstags/sonnabends sonntags",
    "maandags dinsdags woensdags donderdags vrijdags zaterdags zondags",
    "lunedi martedi mercoledi giovedi venerdi sabato domenica",
    "lunes martes miercoles jueves viernes sabados domingos",
)
_MONTHS = (
    "january february march april may june july august september october november december",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "januar/janner februar marz/maerz/mrz april mai juni juli august september oktober november dezember",
    "januari februari maart/mrt april mei juni juli augustus september oktober november december",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre/setiembre octubre noviembre diciembre",
)
UNTIL = r"to|till|until|through|thru|au|a|al|alle|bis|t/m|tm|tot en met|tot|hasta"
"""The words between the ends of a range, without accents."""
FILLERS = r"from|and|du|de|le|les|et|von|und|van|en|dal|dalle|da|il|e|desde|las|los|el|y"


def _meanings(word: str, language: str) -> set[int]:
    names = enumerate(language.split())
    return {number for number, forms in names if any(form.startswith(word) for form in forms.split("/"))}


def month_number(text: str) -> int | None:
    """None also for "jui", which begins two months."""
    word = fold_word(text)
    found = {number for language in _MONTHS for number in _meanings(word, language)}
    return found.pop() + 1 if len(word) >= 3 and len(found) == 1 else None


def weekdays_meant(text: str, languages: Sequence[str] = _WEEKDAYS) -> set[int]:
    """Monday is 0."""
    word = fold_word(text)
    return {number for language in languages for number in _meanings(word, language) if len(word) >= 2}


def is_weekday(word: str) -> bool:
    """Among other words, where "do" or "mar" is none."""
    return bool(weekdays_meant(word, _WEEKDAYS if len(word) > 4 else _WEEKDAYS[:1])) and len(word) > 2


def names_a_day(text: str) -> bool:
    """Whether it is a weekday or a date and nothing else, even without a year."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th|er)\b", "", text).lower())
    named = [word for word in words if not re.fullmatch(f"{FILLERS}|of|the|den", word)]
    if not named:
        return re.fullmatch(r"\d+([-/.]\d+){2}( 00:00:00)?", text) is not None
    return ":" not in text and all(weekdays_meant(word) or month_number(word) for word in named)


def weekday_numbers(words: Sequence[str]) -> list[int]:
    """ "Do" is Thursday or Sunday, by the language that the other words show."""
    fitting = [language for language in _WEEKDAYS if all(weekdays_meant(word, [language]) for word in words)]
    numbers = []
    for word in words:
        found = sorted(weekdays_meant(word, fitting or _WEEKDAYS))
        if not found:
            raise ValueError(f"{quoted(word)} is none of: {listed(WEEKDAYS)}")
        if len(found) > 1:
            days = " or ".join(WEEKDAYS[number] for number in found)
            raise ValueError(f"{quoted(word)} is {days}, depending on the language: write the day in full")
        numbers += found
    return numbers

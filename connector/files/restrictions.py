"""Columns that are not understood, but may well say where or when a patient must not be treated."""

import re
from collections.abc import Collection, Iterable

from connector.files.grid import Cell
from connector.files.text import fold, fold_word, nearest, unaccented

_MACHINE = re.compile(
    r"machine|maschine|macchin|maquina|linac|acceler|aceler|beschleuniger|versneller|toestel|appareil"
    r"|apparecchi|\bgerat|\bequipos?\b|\bdevices?\b|treatment (unit|room)|bunker|gantry"
    r"|true ?beam|halcyon|\btomo(therap\w*)?\b|radixact|cyberknife|\b(versa|ethos|novalis|synergy|la \d)\b"
)
_RESTRICTION = re.compile(
    r"\bexclu(?!si[fv])|\bescluso?[ei]?\b|esclusion|ausgeschl|ausschl|uitgesl|uitsluit|forbid"
    r"|interdi|verbo[td]|vietat"
    r"|prohib|restri[ckz]|einschrank|beperking|constraint|contrainte|vincol|contra ?indic|contre indic"
    r"|allowed|permit|autoris|erlaubt|toegestaan|consentit|\bavoid|\beviter?\b|\bbanned|black ?list|compatib"
    r"|availab|disponib|indispo|verfugbar|beschikbaar|\bonly\b|\bexcept\b|\bcannot\b|\bnot (on|at"
    r"|before|after)\b"
)
_NEGATION = re.compile(
    r"\b(not?|never|only|pas|jamais|sauf|seulement|uniquement|nicht|kein\w*|nur|niet|geen|alleen|non|solo)\b"
)
_USES = ("preferred", "allowed", "forbidden")


def words_of(text: str) -> str:
    """In small letters and set apart, also those of ExcludedLinac2."""
    apart = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", text)
    return " ".join(re.findall(r"[^\W_]+", unaccented(apart)))


def _telling(machines: Iterable[str]) -> set[str]:
    """A machine named 2 or A can't be told from any other number or class."""
    return {word for word in map(fold_word, machines) if len(word) > 1 and not word.isdecimal()}


def _mentions(text: str, names: Collection[str]) -> bool:
    words = words_of(text).split()
    return any("".join(words[at : at + n]) in names for at in range(len(words)) for n in (1, 2, 3))


def heads_restriction(heading: str, machines: Collection[str]) -> bool:
    words, names = words_of(heading), _telling(machines)
    family = {re.sub(r"\d+", "#", name) for name in names}
    return bool(
        _MACHINE.search(words)
        or _RESTRICTION.search(words)
        or fold_word(heading) in map(fold_word, machines)
        or _mentions(heading, names)
        or re.sub(r"\d+", "#", fold_word(heading)) in family
        or nearest(heading, names, 0.8)
    )


def machine_lists(cells: Collection[Cell], machines: Collection[str]) -> set[Cell]:
    """Those of a column's different cells that name only machines."""
    names = _telling(machines)
    return {
        cell
        for cell in cells
        if isinstance(cell, str)
        and any(all(fold_word(part) in names for part in re.split(mark, cell)) for mark in ("[,;|/+]", " "))
    }


def restricting_cells(cells: Collection[Cell], machines: Collection[str]) -> set[Cell]:
    """All of a column's different cells if it is one of machines, or else remarks such as "not on L1"."""
    if 2 * len(machine_lists(cells, machines)) >= len(cells) or any(fold(str(c)) in _USES for c in cells):
        return set(cells)
    names = _telling(machines)
    return {
        cell
        for cell in cells
        if isinstance(cell, str)
        and (_NEGATION.search(words := words_of(cell)) or _RESTRICTION.search(words))
        and (_mentions(cell, names) or _MACHINE.search(words))
    }

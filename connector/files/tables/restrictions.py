"""Columns that are not understood, but may well say where or when a patient must not be treated."""

import re
from collections.abc import Collection, Iterable

from connector.files.cells.grid import Cell
from connector.files.cells.languages import is_weekday
from connector.files.cells.text import fold, fold_word, nearest
from connector.files.tables.qualifiers import NEGATIVE, words_of

_MACHINE = re.compile(
    r"machine|maschine|macchin|maquina|linac|acceler|aceler|beschleuniger|versneller|toestel|appareil"
    r"|apparecchi|\bgerat|\bequipos?\b|\bdevices?\b|treatment (unit|room)|bunker|gantry"
    r"|true ?beam|halcyon|\btomo(therap\w*)?\b|radixact|cyberknife|\b(versa|ethos|novalis|synergy|la \d)\b"
)
_RESTRICTION = re.compile(
    NEGATIVE.pattern
    + r"|restri[ckz]|einschrank|beperking|constraint|contrainte|vincol|allowed|permit|autoris"
    r"|erlaubt|toegestaan|consentit|compatib|availab|disponib|verfugbar|beschikbaar|\bonly\b"
)
_AWAY = re.compile(
    r"\b(holidays?|vacations?|away|vacances|conges?|urlaub|vakantie|ferie|vacaciones|unavailable|indisponible"
    r"|(t|not|cannot|unable to|pas) (come|attend|venir|available|disponible))\b"
)
_DEMAND = re.compile(
    r"\b(no|must|needs?|requires?|has to|use|keep|doit|seulement|uniquement|muss|nur|moet|alleen"
    r"|deve|debe|solo)\b"
)
_WHEN = re.compile(
    r"\b((morning|afternoon|evening|matin|midi|soir|(vor|nach)mittag|morgen|ochtend|middag)s?|mattin[ao]"
    r"|pomeriggio|mananas?|tardes?|[ap]m|(before|after|until|avant|apres|vor|nach|voor|na|prima|dopo|antes"
    r"|despues)( \w+)? \d\w*)\b"
)
_USES = ("preferred", "allowed", "forbidden")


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
        or _AWAY.search(words)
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
    return {cell for cell in cells if isinstance(cell, str) and _restricts(cell, names)}


def _restricts(remark: str, names: Collection[str]) -> bool:
    """Whether it forbids or demands, and names a machine or a time."""
    words = words_of(remark)
    if not (_DEMAND.search(words) or _RESTRICTION.search(words)):
        return _AWAY.search(words) is not None
    return (
        any(pattern.search(words) for pattern in (_MACHINE, _WHEN, _AWAY))
        or _mentions(remark, names)
        or any(map(is_weekday, words.split()))
    )

"""Words that change what the rest of a heading or a remark means. All are matched against `words_of`."""

import re
from collections.abc import Collection

from connector.files.cells.text import unaccented

NEGATIVE = re.compile(
    r"\b(not|never|cannot|cant|dont|\w+n t|unable|without|except|pas|jamais|sauf|sans|nicht|nie|kein\w*|ohne"
    r"|niet|nooit|geen|non|nunca|no (go|antes|puede|usar|\w*(permit|autori|disponib)\w*)|banned|barred"
    r"|blocked|(exclu(?!si[fv])|esclusion|ausgeschl|ausschl|uitgesl|uitsluit|forbid|interdi|verbo[td]|vietat"
    r"|prohib|avoid|evit|vermeid|vermijd|contra ?indic|contre indic|black ?list|disallow|unavail|unsuit"
    r"|indispo|incompatib|impossib|(ge)?sperr|geblok|bloqu|absen|abwesen|afwezig|assen[tz]|ausen"
    r"|verhinder)\w*|esclus[oaei])\b"
)
OTHER_TREATMENT = re.compile(
    r"\b(boost\w*|complement|surimpression|sovradosaggio|previous\w*|prior|past|former|earlier|history"
    r"|precedente?s?|anterieure?s?|anterior\w*|previo|vorherig\w*|fruher\w*|vorige?|eerdere?|chemo\w*|chimio\w*"
    r"|brachy\w*|curie\w*|(ph|f)ase (2|3|ii|iii))\b"
)
_NEUTRAL = re.compile(
    r"the|of|to|for|and|de|du|des|d|la|le|les|di|del|der|van|id|n|nr|nb|nbre?|num\w*|nombre|anzahl|aantal|count"
    r"|total|name|code|dat[aeu]\w*|fecha|details?|info\w*|general|plan\w*|schedul\w+|booking|orders?|course"
    r"|patients?|protocol\w*|treat\w*|traitement|behand\w+|trat+am\w+|bestra\w+|(radio)?therap\w+|rt"
    r"|prescri\w+|verordnung|resources?|equipment|machines?|linacs?|allowed|permit\w+|autoris\w+|erlaubte?"
    r"|toegestaa?ne?|consentit\w|eligible|required|only|availab\w+|\d+"
)
_LIMITS = frozenset(("machines", "allowed_machines", "available"))
_WANTED = _LIMITS | {
    "preferred_machines",
    "preferred_site",
    "preferred_time",
    "weekdays",
    "start_weekdays",
    "preferred_machine",
    "hours",
    "emergency",
    "same_visit_as",
}
ABOUT_OTHERS = frozenset(("follows", "max_boost_gap_days"))


def words_of(text: str) -> str:
    """In small letters and set apart, also those of ExcludedLinac2."""
    apart = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", text)
    return " ".join(re.findall(r"[^\W_]+", unaccented(apart)))


def is_neutral(words: str) -> bool:
    """Whether they are all known to leave a heading's meaning as it is. A last "no" is a number."""
    return all(map(_NEUTRAL.fullmatch, re.sub(r"\bno( of\b|$)", "", words.rstrip()).split()))


def reverses(text: str, columns: Collection[str]) -> bool:
    """Whether it says what must not be, and one of the columns what may."""
    return not _WANTED.isdisjoint(columns) and NEGATIVE.search(words_of(text)) is not None


def alters(title: str, columns: Collection[str], *, is_right_above: bool) -> bool:
    """Whether a heading under this title may mean something else than these columns.

    No list of negations is complete, so the title of a hard limit must be known as neutral.
    """
    words = words_of(title)
    return (
        reverses(title, columns)
        or bool(OTHER_TREATMENT.search(words) and ABOUT_OTHERS.isdisjoint(columns))
        or (is_right_above and not _LIMITS.isdisjoint(columns) and not is_neutral(words))
    )

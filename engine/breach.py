"""A breach of a rule that a person may waive, as the planners state it."""

from collections.abc import Iterable
from typing import NamedTuple

from engine.model import Appointment, Waiver


class Breach(NamedTuple):
    waiver: Waiver
    """The least that would allow it."""
    words: str
    fractions: tuple[Appointment, ...] = ()
    """Those whose move could mend it."""
    is_past: bool = False
    """What has happened already makes it so, whatever is planned."""


def is_waived(waivers: Iterable[Waiver], needed: Waiver) -> bool:
    return any(
        (waiver.rule, waiver.course) == (needed.rule, needed.course)
        and waiver.machine in (None, needed.machine)
        and waiver.first <= needed.first
        and needed.last <= waiver.last
        and needed.amount <= waiver.amount
        for waiver in waivers
    )

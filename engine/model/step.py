"""An appointment that a course needs besides its fractions."""

from engine.model.base import Frozen, Minutes, Name

BUILT_IN_STEPS = {"pet": "PET", "exam": "exam"}
"""The ids that every clinic knows as a kind, even if it books none, with their names."""


class Step(Frozen):
    id: Name
    """The `kind` of its appointments."""
    minutes: Minutes
    pool: tuple[Name, ...]
    """It takes one of these resources."""
    equipment: str | None = None
    """What the Devices of its pool are. None if they are people."""
    min_lag_minutes: int
    max_lag_minutes: int
    """With the least, counted from the end of the beam or of that day's earlier step."""
    every_days: int
    """Any this many consecutive days of a course hold one."""


def step_name(kind: str) -> str:
    """What a step is called within a sentence."""
    return BUILT_IN_STEPS.get(kind, kind)

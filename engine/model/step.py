"""An appointment that a course needs besides its fractions."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from engine.model.base import MAX_MINUTES, Frozen, Minutes, Name

BUILT_IN_STEPS = {"pet": "PET", "exam": "exam"}
"""The ids that every clinic knows as a kind, even if it books none, with their names."""
NEXT_TO_MINUTES = 30
_LONGEST_ID = 24
Lag = Annotated[int, Field(ge=0, le=MAX_MINUTES)]


class Step(Frozen):
    """Its lags count to the start of what it leads to, or from the end of the fraction that it follows."""

    id: Name
    """How protocols refer to it, and the kind of its appointments: letters, digits and hyphens."""
    name: str = ""
    """What people call it, such as "planning CT". Default: the id."""
    when: Literal["before", "during", "after"] = "before"
    """Before the first fraction, next to a fraction every so often, or after the last."""
    minutes: Minutes
    """Its length."""
    pool: tuple[Name, ...]
    """The equipment or staff of which it takes one: the order's own oncologist, where that one is free."""
    needs: tuple[Name, ...] = ()
    """What it takes besides, by the ids of [[needs]]."""
    next_step: Name | None = None
    """Before the fractions: the later step to which its lags count. Default: the first fraction."""
    min_lag_days: int = Field(0, ge=0, le=730)
    """Before or after the fractions: the fewest calendar days between the two. 0 allows the same day."""
    max_lag_days: int | None = Field(None, ge=0, le=730)
    """The most. A step after the fractions needs it. Default: any number."""
    min_lag_minutes: Lag = 0
    """The fewest minutes between the two, when they are on one day."""
    max_lag_minutes: Lag | None = None
    """The most, which also puts them on one day. Default: 30 during the fractions, and otherwise no limit."""
    every_fractions: int = Field(5, ge=1, le=100)
    """During the fractions: any this many in a row have one such step, and so does a shorter course."""
    types: tuple[Name, ...] = ()
    """The codes or texts that mark an appointment of another system as this step."""

    @field_validator("id")
    @classmethod
    def _fits_in_an_id(cls, name: str) -> str:
        if not (name.isascii() and name.replace("-", "").isalnum() and len(name) <= _LONGEST_ID):
            raise ValueError(
                f"use at most {_LONGEST_ID} letters, digits and hyphens, and put the rest in name"
            )
        if name.lower() in ("fraction", "other"):
            raise ValueError(f"{name} is a kind of its own: choose another id")
        return name

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.most_days is not None and self.most_days < self.min_lag_days:
            raise ValueError("min_lag_days must be at most max_lag_days, and 0 for a step within one day")
        if self.most_minutes is not None and self.most_minutes < self.min_lag_minutes:
            raise ValueError("max_lag_minutes must be at least min_lag_minutes")
        if self.max_lag_days and self.most_minutes is not None:
            raise ValueError("a step during the fractions, or with max_lag_minutes, takes no max_lag_days")
        if self.when == "after" and self.most_days is None:
            raise ValueError("a step after the fractions needs max_lag_days")
        if self.next_step == self.id:
            raise ValueError("a step cannot be its own next_step: name the step that follows it")
        if self.next_step and self.when != "before":
            raise ValueError("only a step before the fractions has a next_step")
        if self.every_fractions != Step.model_fields["every_fractions"].default and self.when != "during":
            raise ValueError('every_fractions needs when = "during"')
        return self

    @property
    def title(self) -> str:
        """What it is called within a sentence."""
        return self.name or BUILT_IN_STEPS.get(self.id, self.id)

    @property
    def most_minutes(self) -> int | None:
        by_default = NEXT_TO_MINUTES if self.when == "during" else None
        return by_default if self.max_lag_minutes is None else self.max_lag_minutes

    @property
    def most_days(self) -> int | None:
        return self.max_lag_days if self.most_minutes is None else 0


class IonStep(Step):
    """The ion plan's PET or exam. It follows the beam, and its longest lag is a penalty, not a limit."""

    when: Literal["during"] = "during"
    max_lag_minutes: Lag
    every_days: int
    """Any this many consecutive days of a course hold one."""

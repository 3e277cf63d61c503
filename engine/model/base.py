"""Building blocks of every model type."""

from datetime import UTC, datetime
from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field, model_validator

from engine import descriptions

MAX_FRACTIONS = 100
MAX_MINUTES = 720

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)
Priority = Literal["A", "B", "C"]
Modality = Literal["photon", "electron", "proton", "carbon"]
PARTICLES: tuple[Modality, ...] = ("proton", "carbon")


def _in_utc(moment: datetime) -> datetime:
    try:
        return moment.astimezone(UTC)
    except OverflowError:
        raise ValueError("the date is out of range") from None


# Held in UTC, because Python subtracts two times of one zone by the wall clock, across clock changes too.
Instant = Annotated[AwareDatetime, AfterValidator(_in_utc)]
Name = Annotated[str, Field(min_length=1)]
Minutes = Annotated[int, Field(gt=0, le=MAX_MINUTES)]
Fractions = Annotated[int, Field(gt=0, le=MAX_FRACTIONS)]
_GIVEN: dict[frozenset[str], set[str]] = {}


class Frozen(BaseModel):
    """Checked when built and never changed, so that planners can trust it."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", use_attribute_docstrings=descriptions.wanted, defer_build=True
    )

    def replace(self, **changes: object) -> Self:
        """A checked copy with some fields changed. Unlike `model_copy`, it drops cached lookups."""
        kept = {name: getattr(self, name) for name in self.model_fields_set}
        return type(self)(**{**kept, **changes})

    def compact(self) -> Self:
        """Itself, in half the memory: it shares the set of its given fields with others like it."""
        names = self.__pydantic_fields_set__
        object.__setattr__(self, "__pydantic_fields_set__", _GIVEN.setdefault(frozenset(names), names))
        return self


class Span(Frozen):
    """From `start` up to, but not including, `end`."""

    start: Instant
    end: Instant

    @model_validator(mode="after")
    def _forwards(self) -> Self:
        if self.end <= self.start:
            raise ValueError("the end must be after the start")
        return self

    @property
    def minutes(self) -> float:
        return (self.end - self.start).total_seconds() / 60

"""Local time, opening hours and holidays."""

from bisect import bisect_right
from collections.abc import Callable
from datetime import UTC, date, datetime, time, timedelta
from functools import cache, cached_property, lru_cache
from typing import Self
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from engine.model.base import WEEKDAYS, Frozen, Weekday

DAY = timedelta(days=1)


def minute_of(clock: time | datetime) -> int:
    """Minutes since midnight by the wall clock."""
    return clock.hour * 60 + clock.minute


class Hours(Frozen):
    """One stretch of local time on some weekdays. Use two to leave out a lunch break."""

    start: time
    end: time
    days: tuple[Weekday, ...] = Field(WEEKDAYS[:5], min_length=1)

    @model_validator(mode="after")
    def _plain_and_forwards(self) -> Self:
        if any(t.tzinfo or t.second or t.microsecond for t in (self.start, self.end)):
            raise ValueError('give local times in whole minutes, such as "08:00"')
        if self.end <= self.start:
            raise ValueError("the end must be after the start, on the same day")
        return self


def stretches(hours: tuple[Hours, ...], day: date) -> list[tuple[int, int]]:
    """The minutes that `hours` cover on that day's weekday, in order, touching stretches joined."""
    joined: list[tuple[int, int]] = []
    weekday = WEEKDAYS[day.weekday()]
    for start, end in sorted((minute_of(h.start), minute_of(h.end)) for h in hours if weekday in h.days):
        if joined and start <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(end, joined[-1][1]))
        else:
            joined.append((start, end))
    return joined


@cache
def _public_holidays(country: str, subdivision: str | None, year: int) -> frozenset[date]:
    import holidays

    region = None if (subdivision or "").lower() == "none" else subdivision
    return frozenset(holidays.country_holidays(country, subdiv=region, years=year))


@cache
def _regions_that_differ(country: str, year: int) -> tuple[str, ...]:
    import holidays

    national = _public_holidays(country, None, year)
    regions = holidays.country_holidays(country).subdivisions
    return tuple(region for region in regions if _public_holidays(country, region, year) != national)


@cache
def _dates_in(zone: ZoneInfo) -> Callable[[datetime], date]:
    return lru_cache(maxsize=1 << 16)(lambda moment: moment.astimezone(zone).date())


class Calendar(Frozen):
    """When the clinic treats. A working day has opening hours and is no holiday."""

    timezone: str
    """An IANA name, such as Europe/Brussels."""
    hours: tuple[Hours, ...] = Field(min_length=1)
    """The opening hours. Their weekdays are the clinic's working week."""
    windows: tuple[time, ...] = ()
    """The start of each time window. The first also covers earlier times. None: the day is one window."""
    country: str | None = None
    """ISO 3166 code of the country whose public holidays close the clinic."""
    subdivision: str | None = None
    """The country's region, where holidays differ by region, or "none" for the national holidays alone."""
    holidays: frozenset[date] = frozenset()
    """Further closed dates."""

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(
                f"unknown time zone {name!r}: use an IANA name such as Europe/Brussels"
            ) from None
        return name

    @field_validator("windows")
    @classmethod
    def _ascending(cls, starts: tuple[time, ...]) -> tuple[time, ...]:
        if any(start.tzinfo for start in starts) or list(starts) != sorted(set(starts)):
            raise ValueError("list the windows' local start times in ascending order, each once")
        return starts

    @model_validator(mode="after")
    def _known_country(self) -> Self:
        if self.subdivision and not self.country:
            raise ValueError("a subdivision needs a country")
        if self.country:
            try:
                _public_holidays(self.country, self.subdivision, 2000)
            except NotImplementedError as error:
                raise ValueError(f"{error}: use ISO 3166 codes, or list the dates in holidays") from None
        return self

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def date_of(self) -> Callable[[datetime], date]:
        """Gives the local date of an instant that is held in UTC, as all of the model's are."""
        return _dates_in(self.zone)

    def local(self, moment: datetime) -> datetime:
        return moment.astimezone(self.zone)

    def at(self, day: date, minute: float = 0) -> datetime:
        """The UTC instant at which the wall clock shows `minute` on `day`."""
        return (datetime.combine(day, time(), self.zone) + timedelta(minutes=minute)).astimezone(UTC)

    def window_of(self, minute: int) -> int:
        """The index of the time window in which something starting at `minute` lies."""
        return bisect_right(self._window_starts, minute)

    @cached_property
    def _window_starts(self) -> list[int]:
        return [minute_of(start) for start in self.windows[1:]]

    def is_holiday(self, day: date) -> bool:
        if day in self.holidays:
            return True
        return self.country is not None and day in _public_holidays(self.country, self.subdivision, day.year)

    def without_holidays(self) -> Self:
        return self.model_copy(update={"holidays": frozenset(), "country": None})

    def holiday_warning(self, year: int) -> str:
        """A sentence if that year's public holidays depend on a region and none is set, else ""."""
        if not self.country or self.subdivision or not (regions := _regions_that_differ(self.country, year)):
            return ""
        codes = ", ".join(regions[:20]) + ", ..." * (len(regions) > 20)
        return (
            f"Public holidays in {self.country} depend on the region, and only the national ones are kept "
            f'free: set subdivision under [calendar] to your region ({codes}), or to "none" if those are all.'
        )

    def is_working(self, day: date) -> bool:
        return day.weekday() in self._working_week and not self.is_holiday(day)

    @cached_property
    def _working_week(self) -> frozenset[int]:
        return frozenset(WEEKDAYS.index(day) for hours in self.hours for day in hours.days)

    def add_working_days(self, day: date, count: int) -> date:
        """The `count`th working day after `day`. For 0, the first working day from `day` on."""
        for _ in range(count):
            day += DAY
            while not self.is_working(day):
                day += DAY
        while not self.is_working(day):
            day += DAY
        return day

    def working_days(self, start: date, end: date) -> list[date]:
        """The working days from `start` up to, but not including, `end`."""
        return list(filter(self.is_working, map(date.fromordinal, range(start.toordinal(), end.toordinal()))))

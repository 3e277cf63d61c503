"""What a rule is, and what checking a list of them gives."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from inspect import getdoc
from typing import Generic, Literal, NamedTuple, TypeVar

from engine.model import Frozen, Waiver

Subject = TypeVar("Subject")


class Extent(NamedTuple):
    """How far a breach goes, in the terms of a waiver."""

    first: date
    last: date
    amount: int
    machine: str | None


class Breach(NamedTuple):
    """One case that breaks a rule. The message holds no patient name."""

    message: str
    appointments: tuple[str, ...] = ()
    course: str | None = None
    patient: str | None = None
    resource: str | None = None
    extent: Extent | None = None
    """None for a rule that is never bent."""
    is_past: bool = False
    """No plan is held to it: days that are gone have brought it about, or the rule only ever warns of it."""

    def bent(
        self,
        first: date,
        last: date | None = None,
        amount: int = 1,
        *,
        machine: str | None = None,
        is_past: bool = False,
    ) -> "Breach":
        """The same breach, as one that a person may allow."""
        return self._replace(extent=Extent(first, last or first, amount, machine), is_past=is_past)


# A rule yields once for each case that it looks at: None if the case is sound.
Cases = Iterator[Breach | None]


@dataclass(frozen=True)
class Rule(Generic[Subject]):
    """A function's name and docstring are the rule's name and its entry in the rule book."""

    group: str
    check: Callable[[Subject], Cases]

    @property
    def name(self) -> str:
        return self.check.__name__.replace("_", "-")

    @property
    def statement(self) -> str:
        return " ".join((getdoc(self.check) or "").split())


def rules(group: str, *checks: Callable[[Subject], Cases]) -> list[Rule[Subject]]:
    return [Rule(group, check) for check in checks]


class Violation(Frozen):
    rule: str
    severity: Literal["error", "warning"]
    """An error is the plan's doing, and what causes it is not written. A warning was there before, or
    comes of days that are gone."""
    message: str
    appointments: tuple[str, ...] = ()
    course: str | None = None
    patient: str | None = None
    resource: str | None = None
    waiver: Waiver | None = None
    """What a person would have to allow. None for a rule that is never bent."""


class RuleCheck(Frozen):
    rule: str
    group: str
    statement: str
    cases: int
    errors: int
    warnings: int


class Validation(Frozen):
    checks: tuple[RuleCheck, ...] = ()
    violations: tuple[Violation, ...] = ()

    @property
    def errors(self) -> list[Violation]:
        return [violation for violation in self.violations if violation.severity == "error"]

    @property
    def ok(self) -> bool:
        """Whether the plan may be written."""
        return not self.errors


def _covers(allowed: Waiver, needed: Waiver) -> bool:
    return (
        (allowed.rule, allowed.course) == (needed.rule, needed.course)
        and allowed.machine in (None, needed.machine)
        and allowed.first <= needed.first
        and needed.last <= allowed.last
        and needed.amount <= allowed.amount
    )


def check_all(
    book: Sequence[Rule[Subject]],
    subject: Subject,
    was_there: Callable[[Rule[Subject], Breach], bool] = lambda rule, breach: False,
    waivers: Sequence[Waiver] = (),
) -> Validation:
    """Run every rule. A breach that a waiver covers is left out. Any other is an error, unless it is past or
    `was_there` says that it is older than the plan."""
    checks, violations = [], []
    for rule in book:
        cases, found = list(rule.check(subject)), []
        for breach in filter(None, cases):
            needed = None
            if breach.extent:
                needed = Waiver(rule=rule.name, course=breach.course, **breach.extent._asdict())
                if any(_covers(allowed, needed) for allowed in waivers):
                    continue
            found.append(
                Violation(
                    rule=rule.name,
                    severity="warning" if breach.is_past or was_there(rule, breach) else "error",
                    message=breach.message,
                    appointments=breach.appointments,
                    course=breach.course,
                    patient=breach.patient,
                    resource=breach.resource,
                    waiver=needed,
                )
            )
        errors = sum(violation.severity == "error" for violation in found)
        violations += found
        checks.append(
            RuleCheck(
                rule=rule.name,
                group=rule.group,
                statement=rule.statement,
                cases=len(cases),
                errors=errors,
                warnings=len(found) - errors,
            )
        )
    return Validation(checks=tuple(checks), violations=tuple(violations))

"""What a rule is, and what checking a list of them gives."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from inspect import getdoc
from typing import Generic, Literal, NamedTuple, TypeVar

from engine.model import Frozen, Waiver

Subject = TypeVar("Subject")


class Breach(NamedTuple):
    """One case that breaks a rule. The message holds no patient name."""

    message: str
    appointments: tuple[str, ...] = ()
    course: str | None = None
    patient: str | None = None
    resource: str | None = None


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
    """An error is the plan's doing, and what causes it is not written. A warning was there before."""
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


def check_all(
    book: Sequence[Rule[Subject]],
    subject: Subject,
    was_there: Callable[[Rule[Subject], Breach], bool] = lambda rule, breach: False,
) -> Validation:
    """Run every rule. A breach is an error unless `was_there` says that it is older than the plan."""
    checks, violations = [], []
    for rule in book:
        cases = list(rule.check(subject))
        found = [
            Violation(rule=rule.name, severity="warning" if was_there(rule, b) else "error", **b._asdict())
            for b in cases
            if b is not None
        ]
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

"""The rule book as Markdown: `python -m validators.manual > docs/rules.md`."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from validators import beamday
from validators.nightly import book
from validators.rule import Rule

INTRODUCTION = """\
# The rule book

<!-- Generated from the validator by `make docs`. Edit the rules' docstrings, not this page. -->

Every plan passes these rules before it is written, and `fractio validate` checks the server's bookings
against those of the nightly plan. The validator shares the model with the planners, and no rule logic.

- A **violation** is a breach that the plan makes. It blocks the whole write.
- A **warning** is a breach that was there before, in appointments that the plan did not place.
- An order that cannot be booked is listed with the name of the rule that stops it.

A course's fractions are its appointments that are neither cancelled nor missed. A booked fraction in the
past counts as given. A working day has opening hours and is no holiday; a treatment day is a working day
on one of the protocol's weekdays. Machine and patient rules look at today and later.
[Configuration](configuration.md) has the settings that the rules read.

## The nightly plan

Particle courses keep these rules too, except `fraction-length`, `cadence`, `hours-apart`,
`fractions-per-week`, `longest-gap`, `beam-matched`, `start-order` and `capacity`."""


def _tables(rules: Sequence[Rule[Any]]) -> Iterator[str]:
    for group, members in groupby(rules, key=lambda rule: rule.group):
        rows = (f"| `{rule.name}` | {rule.statement} |" for rule in members)
        yield "\n".join([f"| {group} rule | What it asks |", "|---|---|", *rows])


def markdown() -> str:
    parts = [INTRODUCTION, *_tables(book.RULES), "## The ion plan", *_tables(book.ION_RULES)]
    return "\n\n".join([*parts, "## The beam day", *_tables(beamday.RULES)])


if __name__ == "__main__":
    print(markdown())

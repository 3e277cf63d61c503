"""The rule book as Markdown: `python -m validators.manual > docs/rules.md`."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from textwrap import fill
from typing import Any

from validators import beamday
from validators.nightly import book
from validators.rule import Rule

INTRODUCTION = """\
# The rule book

<!-- Generated from the validator by `make docs`. Edit the rules' docstrings, not this page. -->

Every plan passes these rules before it is written, and `fractio validate` checks the server's bookings
against those of the nightly plan. The validator shares the model with the planners, and no rule logic.

- A **violation** is a breach that the plan makes. That patient's changes are not written.
- A **warning** is a breach that was there before, in appointments that the plan did not place. So is what
  has already happened, which never keeps the rest of a course from being planned: a short week that has no
  treatment day left, a gap that leaves no treatment day after today unused, and a cap whose last day is
  today or earlier.
- An order that cannot be booked is listed with the name of the rule that stops it.

A course's fractions are its appointments that are neither cancelled nor missed. A booked fraction in the
past counts as given. A working day has opening hours and is no holiday; a treatment day is a working day
on one of the protocol's weekdays. Machine and patient rules look at today and later. A day that only
special hours open may hold a fraction, but is no working day and never counts as unused.
[Configuration](configuration.md) has the settings that the rules read.

## The nightly plan

Particle courses keep these rules too, except `fraction-length`, `machine-minutes`, `cadence`, `hours-apart`,
`fractions-per-week`, `longest-gap`, `same-visit`, `beam-matched`, `start-order` and `capacity`. The ion plan
leaves a course with another cadence, a planned break or a preferred number a week to be booked by hand."""

PATHWAY = """\
## The pathway

For clinics with [steps, needs, plan approval or chemotherapy](pathway.md). Equipment and staff keep the
Machine rules too. A person's appointments that no plan made may overlap each other."""

WAIVERS = """\
## Waivers

A person may allow a breach. The waiver names a rule, a course, a first and a last day, an amount and perhaps
a machine or step. It covers a breach of that rule by that course, there, whose days lie within its own and
whose amount is at most its own. A covered breach is neither a violation nor a warning; a larger one is
reported whole. Each violation and warning carries the smallest waiver that would cover it.

| Rule | Days | Amount |
|---|---|---|
| `longest-gap` | those of the two fractions | treatment days unused beyond the limit |
| `cadence`, `every-n-days`, `planned-break` | those of the two fractions, or a wrong weekday | days too few |
| `fractions-per-week`, `preferred-per-week` | Monday to Sunday | fractions too few or too many |
| `fractions-per-day` | that day | fractions too many |
| `overall-time` | the course's first to its last | days past the cap |
| `latest-start`, `due-day`, `boost-interval` | the start | days too late; for a boost, working days |
| `opening-hours`, `holiday`, `make-up-hours`, `on-call-hours` | that day, on that machine | 1 |
| `capacity` | that day, on that machine, for no course | minutes too many |
| `days-off` | the run of open days | days off too many |
| `pet-interval`, `exam-interval` | the run of open days | 1 |
| `step-lag` | that of the later of the two, for that step | days too many or too few |
| `step-missing` | that of the order, for that step | 1 |
| `step-interval` | those of the fractions without one, for that step | 1 |
| any other | that day | 1 |

Never bent, whatever a waiver says: the Plan rules, the beam day's own rules, and
{never_bent}."""


def _tables(rules: Sequence[Rule[Any]]) -> Iterator[str]:
    for group, members in groupby(rules, key=lambda rule: rule.group):
        rows = (f"| `{rule.name}` | {rule.statement} |" for rule in members)
        yield "\n".join([f"| {group} rule | What it asks |", "|---|---|", *rows])


def markdown() -> str:
    parts = [INTRODUCTION, *_tables(book.RULES), PATHWAY, *_tables(book.PATHWAY_RULES)]
    parts += ["## The ion plan", *_tables(book.ION_RULES)]
    never_bent = fill(", ".join(f"`{name}`" for name in book.NEVER_BENT), 110, break_on_hyphens=False)
    parts += ["## The beam day", *_tables(beamday.RULES), WAIVERS.format(never_bent=never_bent)]
    return "\n\n".join(parts)


if __name__ == "__main__":
    print(markdown())

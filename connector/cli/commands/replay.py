"""`fractio replay`"""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from connector.cli import options
from connector.cli.options import DEFAULT_CONFIG, make_request, open_config
from connector.cli.output import Exit, finish, print_json, print_table, progress, say, warn
from connector.errors import InputError

if TYPE_CHECKING:
    from engine.study.replay import Summary

MOST_LISTED = 20


Policy = Literal["none", "static", "dynamic"]
Trouble = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KIND=PERCENT",
        help="Draw breakdowns, missed, illness or half_days at this rate, or all four with `ordinary`. "
        "Repeatable.",
    ),
]
AcceptFirst = Annotated[
    bool, typer.Option("--accept-first", help="Accept the first option of each course that goes to a person.")
]


def replay(
    arrivals: Annotated[Path, typer.Argument(help="A table of orders, as for `fractio import`.")],
    appointments: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of what is booked already.")
    ] = None,
    until: Annotated[date | None, options.day_option("The last evening. Default: the last order's.")] = None,
    reservation: Annotated[Policy | None, typer.Option(help="Replace the configured policy.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the appointments as CSV.")] = None,
    config: options.ConfigFile = DEFAULT_CONFIG,
    method: options.Method = None,
    seed: options.Seed = 0,
    seconds: options.Seconds = None,
    work: options.Work = 1,
    as_json: options.Json = False,
    trouble: Trouble = None,
    accept_first: AcceptFirst = False,
) -> None:
    """Run a file of orders through the nightly planner and validator, evening by evening, in memory.

    The FHIR server and the run store are not touched. --seconds and --work apply to each evening.
    """
    loaded, effort = open_config(config), options.effort_of(seed, seconds, work)
    clinic = make_request(method=method).with_method(loaded.clinic)
    if reservation:
        clinic = clinic.replace(reservation=clinic.reservation.replace(policy=reservation))
    if out:
        options.check_output(out, arrivals, appointments, config)

    with progress("Reading") as step:
        from connector.files.arrivals import read_arrivals, write_fractions
        from connector.study.scenarios import trouble_of
        from engine.study.replay import replay as run
        from validators import validate

        rates = trouble_of(trouble)
        start, courses, problems = read_arrivals(loaded, arrivals, appointments)
        if until and until < start.today:
            raise InputError(f"--until {until} is before the first order, of {start.today}")
        summary, end = run(
            start.replace(clinic=clinic),
            courses,
            validate,
            effort,
            until=until,
            on_evening=lambda evening: step(f"Planned {evening.day}"),
            trouble=rates,
            accept_first=accept_first,
        )
    if out:
        write_fractions(out, end)
    if as_json:
        print_json({**summary.model_dump(), "refused": problems})
    else:
        _print(summary)
        _list("Rows that were refused and left out", [str(problem) for problem in problems])
    if summary.blocked:
        finish(Exit.BLOCKED)
    finish(Exit.ATTENTION if summary.unbooked or problems else Exit.OK)


def _print(summary: "Summary") -> None:
    from engine.model.words import counted

    figures, evenings = summary.figures, summary.evenings
    say(
        f"{counted(len(evenings), 'evening')} from {evenings[0].day} to {evenings[-1].day}: "
        f"{counted(figures.courses, 'course')} with {counted(figures.fractions, 'fraction')} booked, "
        f"{len(summary.unbooked)} left to a person, {counted(len(summary.blocked), 'plan')} blocked.\n"
    )
    print_table(
        ("PRIORITY", "COURSES", "MEAN WAIT", "LONGEST", "MEAN LATE", "LONGEST"),
        (
            (name, w.courses, f"{w.mean_wait:.2f}", w.longest_wait, f"{w.mean_late:.2f}", w.longest_late)
            for name, w in figures.waiting.items()
        ),
    )
    say("In working days, after the earliest start and after the target.\n")
    per_course = {
        "Window switches": figures.window_switches,
        "Fractions on non-preferred machines": figures.non_preferred_fractions,
        "Gap days": figures.gap_days,
        "Site switches": figures.site_switches,
        "Times moved": sum(evening.moved for evening in evenings) / (figures.courses or 1),
    }
    print_table(("PER COURSE", "MEAN"), ((name, f"{value:.2f}") for name, value in per_course.items()))
    say(f"\nFractions away from the preferred site: {figures.off_site_share:.0%}")
    say("Occupancy: " + ", ".join(f"{linac} {share:.0%}" for linac, share in summary.occupancy.items()))
    fared = summary.interruptions
    say(
        f"Went to a person at some time: {fared.to_person}, of which {fared.with_option} with an option. "
        f"Whole in the end: {fared.whole} of {fared.courses}. Breakdowns: {len(summary.repairs)}."
    )
    say(
        f"Prolonged: {counted(fared.prolonged, 'course')}, by at most {fared.longest_prolongation} calendar "
        f"days; the mean of all is {fared.mean_prolongation:.2f}."
        + f" Within their cap: {fared.kept_cap} of {fared.capped}."
        * bool(fared.capped)
    )
    _list("Left to a person", [f"{u.course} ({u.rule}): {u.message}" for u in summary.unbooked])
    _list("Blocked by the validator", [f"{evening.day}: {evening.errors[0]}" for evening in summary.blocked])


def _list(heading: str, lines: list[str]) -> None:
    if lines:
        warn(f"\n{heading}:")
        for line in lines[:MOST_LISTED]:
            warn(f"  {line}")
    if len(lines) > MOST_LISTED:
        warn(f"  and {len(lines) - MOST_LISTED} more: --json lists them all")

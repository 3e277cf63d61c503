"""`fractio what-if`"""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from connector.cli import options
from connector.cli.commands.replay import AcceptFirst, Trouble
from connector.cli.options import DEFAULT_CONFIG, check_output, effort_of, make_request, open_config
from connector.cli.output import Exit, finish, print_json, print_table, progress, say, warn
from connector.errors import InputError

if TYPE_CHECKING:
    from connector.study.run import Study

LINACS, BEAM_DAY = "Linac scenarios (repeat for more)", "Beam-day scenarios (repeat for more)"


def _scenario(panel: str, text: str, metavar: str) -> object:
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel)


def what_if(
    file: Annotated[
        Path | None, typer.Argument(metavar="[SCENARIOS]", help="A TOML file of scenarios.")
    ] = None,
    add_linac: Annotated[
        list[str] | None, _scenario(LINACS, "One more linac like this one.", "LINAC")
    ] = None,
    longer_hours: Annotated[list[int] | None, _scenario(LINACS, "Close this much later.", "MINUTES")] = None,
    more_patients: Annotated[
        list[float] | None, _scenario(LINACS, "This many more orders.", "PERCENT")
    ] = None,
    reservation: Annotated[list[str] | None, _scenario(LINACS, "none, static or dynamic.", "POLICY")] = None,
    method: Annotated[list[str] | None, _scenario(LINACS, "Another booking method.", "METHOD")] = None,
    patients: Annotated[list[int] | None, _scenario(BEAM_DAY, "This many patients.", "N")] = None,
    gantries: Annotated[list[int] | None, _scenario(BEAM_DAY, "This many gantries.", "N")] = None,
    fixed_rooms: Annotated[list[int] | None, _scenario(BEAM_DAY, "This many fixed-beam rooms.", "N")] = None,
    beam_day: Annotated[bool, typer.Option("--beam-day", help="Study the beam day, not the linacs.")] = False,
    arrivals: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw orders from this table, not the server's recent ones."),
    ] = None,
    weeks: Annotated[int, typer.Option(min=1, max=104, help="How long each linac run lasts.")] = 6,
    seeds: Annotated[int, typer.Option(min=2, max=1000, help="How many runs of each scenario.")] = 5,
    workers: Annotated[
        int | None, typer.Option(min=1, max=256, help="Local processes. Default: one a core.")
    ] = None,
    dask: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's cluster.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where to write the page.")] = Path(
        "what-if.html"
    ),
    config: options.ConfigFile = DEFAULT_CONFIG,
    today: options.Today = None,
    seed: options.Seed = 0,
    work: options.Work = 1,
    as_json: options.Json = False,
    trouble: Trouble = None,
    accept_first: AcceptFirst = False,
) -> None:
    """Compare scenarios over several seeds, and write a page with charts. Nothing is booked.

    Without scenarios it tries one more linac, an hour longer, 10% more patients and another policy.
    """
    loaded = open_config(config)
    check_output(out, file, arrivals, config)
    for_linacs = {
        "add_linacs": add_linac,
        "longer_hours": longer_hours,
        "more_patients": more_patients,
        "reservation": reservation,
        "method": method,
    }
    for_beam = {"patients": patients, "gantries": gantries, "fixed_rooms": fixed_rooms}
    with progress("Reading") as step:
        from connector.study import page, run, scenarios
        from engine.study.scenario import Scenario

        listed = scenarios.read_scenarios(file) if file else scenarios.ScenarioFile()
        runner = run.Runner(effort_of(seed, work=work), seeds, workers or os.cpu_count() or 1, dask, step)
        if beam_day or listed.beam_day or any(for_beam.values()) or not loaded.clinic.linacs:
            troubled = trouble or accept_first or listed.trouble or listed.accept_first
            if listed.scenario or arrivals or troubled or any(for_linacs.values()):
                raise InputError(
                    "linac scenarios need a clinic with linacs, and a study without beam-day options"
                )
            baseline = scenarios.beam_day_baseline(loaded.clinic)
            days = [scenarios.on_baseline(baseline, day) for day in listed.beam_day]
            days += scenarios.from_options(baseline, for_beam)
            study = run.study_beam_days(
                loaded.clinic.name, [baseline, *(days or scenarios.usual_beam_days(baseline))], runner
            )
        else:
            chosen = [
                *listed.scenario,
                *scenarios.from_options(Scenario(name=scenarios.BASELINE), for_linacs),
            ]
            usual = Scenario(
                name=scenarios.BASELINE,
                trouble=scenarios.trouble_of(trouble, listed.trouble),
                accept_first=accept_first or listed.accept_first,
            )
            start = run.present_state(loaded, make_request(today=today))
            past = run.past_orders(loaded, start, arrivals, warn)
            study = run.study_linacs(
                start, past, chosen or scenarios.usual_scenarios(start), weeks, runner, usual
            )
        out.write_text(page.render(study), encoding="utf-8")
    if as_json:
        print_json(study)
    else:
        _print(study)
        say(f"\nPage: {out.absolute()}")
    finish(Exit.BLOCKED if study.ever("blocked") else Exit.OK)


def _print(study: "Study") -> None:
    from connector.study.page import in_words

    say(f"{study.about}\nMeans over {len(study.seeds)} seeds, with 95% confidence intervals.\n")
    cells = [{o.scenario: in_words(o.value) for o in measure.outcomes} for measure in study.measures]
    print_table(
        ("", *study.scenarios),
        (
            (measure.label, *(row.get(name, "") for name in study.scenarios))
            for measure, row in zip(study.measures, cells, strict=True)
        ),
    )
    say("\n".join(("", *study.conclusions)))

"""A what-if study: every scenario on every seed, through the real planners and validators."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from connector.config import Config
from connector.errors import InputError
from connector.fhir.transport.connect import connect
from connector.files.arrivals import read_arrivals
from connector.runs.request import RunRequest
from connector.runs.stages.read import read_clinic
from connector.runs.store import RunStore
from connector.study.scenarios import BASELINE, BeamDayScenario
from connector.study.spread import spread
from engine.beamday import capacity
from engine.booking.policy.forecast import forecast
from engine.model import Course, Effort, Frozen, Patient, Snapshot
from engine.study import whatif
from engine.study.comparison import Measure, compare, conclusion
from engine.study.scenario import Scenario
from validators import validate
from validators.beamday import validate_beam_day

Trial = Callable[[Effort], dict[str, float]]


class Study(Frozen):
    clinic: str
    about: str
    """What was simulated, in words."""
    scenarios: tuple[str, ...]
    """The baseline first."""
    seeds: tuple[int, ...]
    measures: tuple[Measure, ...]
    conclusions: tuple[str, ...] = ()
    """For each scenario, what it clearly changes."""

    def ever(self, figure: str) -> bool:
        """Whether any run had this figure above zero."""
        return any(
            o.value.mean for measure in self.measures if measure.name == figure for o in measure.outcomes
        )


@dataclass(frozen=True)
class Runner:
    """How many runs to do of each scenario, and where."""

    effort: Effort
    """Its seed is the first."""
    seeds: int = 5
    workers: int = 1
    dask: str | None = None
    progress: Callable[[str], None] = lambda step: None

    def study(
        self, clinic: str, about: str, trials: Sequence[tuple[str, Trial]], labels: Mapping[str, str]
    ) -> Study:
        names = [name for name, _ in trials]
        if twice := [name for name, times in Counter(names).items() if times > 1]:
            raise InputError(f"two scenarios are called {twice[0]!r}: rename or drop one")
        seeds = [(self.effort.seed + n) % 2**31 for n in range(self.seeds)]
        jobs = [partial(trial, self.effort.replace(seed=seed)) for _, trial in trials for seed in seeds]
        self.progress(f"Starting {len(jobs)} runs")

        def tell(done: int) -> None:
            self.progress(f"{done} of {len(jobs)} runs done")

        answers = iter(spread(jobs, workers=self.workers, dask=self.dask, on_done=tell))
        figures = {name: {seed: next(answers) for seed in seeds} for name in names}
        measures = compare(figures, labels)
        return Study(
            clinic=clinic,
            about=about,
            scenarios=tuple(names),
            seeds=tuple(seeds),
            measures=measures,
            conclusions=tuple(conclusion(name, measures) for name in names[1:]),
        )


def present_state(config: Config, request: RunRequest) -> Snapshot:
    """The clinic as a nightly run would read it, but with no patient's name, identifier or phone."""
    with RunStore(config.store) as store, connect(config.fhir) as server:
        snapshot = read_clinic(server, store, config.clinic, request.moment(config.clinic)).snapshot
    return snapshot.replace(
        patients=tuple(Patient(id=p.id, available=p.available, away=p.away) for p in snapshot.patients),
        courses=tuple(course for course in snapshot.courses if not course.is_particle),
        skipped=(),
    )


def past_orders(
    config: Config, snapshot: Snapshot, table: Path | None, warn: Callable[[str], None]
) -> list[Course]:
    """The orders that made-up ones are drawn from: a table's, or the recent ones on the server."""
    if table is None:
        orders = forecast(snapshot).orders
    else:
        _, listed, problems = read_arrivals(config, table)
        orders = [course for course in listed if not course.is_particle]
        for problem in problems:
            warn(f"Left out: {problem}")
    if not orders:
        where = table or f"the last {config.clinic.reservation.history_days} days on the server"
        raise InputError(f"there is no linac order in {where} to learn from: name a table with --arrivals")
    return orders


def study_linacs(
    start: Snapshot,
    past: Sequence[Course],
    scenarios: Sequence[Scenario],
    weeks: int,
    runner: Runner,
    baseline: Scenario | None = None,
) -> Study:
    """`baseline` has the trouble that every scenario meets, unless it names its own."""
    baseline = baseline or Scenario(name=BASELINE)
    for scenario in scenarios:
        try:
            scenario.apply(start)
        except ValueError as error:
            raise InputError(f"scenario {scenario.name!r}: {error}") from None
    trials = [
        (scenario.name, partial(whatif.try_scenario, start, past, scenario.on(baseline), weeks, validate))
        for scenario in (baseline, *scenarios)
    ]
    about = (
        f"Each run starts from the bookings of {start.today} and plans {weeks} weeks of orders, evening by "
        f"evening. The orders are drawn at random from {len(past):,} past ones. Days are working days."
    )
    if baseline.trouble and (rates := baseline.trouble.model_dump(exclude_defaults=True)):
        listed = ", ".join(f"{name.replace('_', ' ')} {rate:g}%" for name, rate in rates.items())
        about += f" Trouble: {listed}."
    about += " The first option is always accepted." * bool(baseline.accept_first)
    return runner.study(start.clinic.name, about, trials, whatif.LABELS)


def _try_beam_day(scenario: BeamDayScenario, effort: Effort) -> dict[str, float]:
    snapshot, plan = capacity.study_day(scenario, effort.seed, effort)
    blocked = not validate_beam_day(snapshot, plan).ok
    return capacity.figures(plan) | {"unbooked": len(plan.unplaced), "blocked": blocked}


def study_beam_days(clinic: str, scenarios: Sequence[BeamDayScenario], runner: Runner) -> Study:
    """The first scenario is the baseline."""
    first = scenarios[0]
    about = (
        "Each run plans one made-up day on the beam. "
        f"Baseline: patients {first.patients}, gantries {first.gantries}, "
        f"fixed-beam rooms {first.fixed_rooms}."
    )
    trials = [(scenario.name, partial(_try_beam_day, scenario)) for scenario in scenarios]
    labels = capacity.LABELS | {"unbooked": "Patients left to a person", "blocked": whatif.LABELS["blocked"]}
    return runner.study(clinic, about, trials, labels)

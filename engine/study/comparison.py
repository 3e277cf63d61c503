"""Figures of several scenarios over several seeds, with confidence intervals."""

from collections.abc import Mapping, Sequence
from math import sqrt
from statistics import fmean, stdev

from engine.model import Frozen
from engine.model.words import counted

CONFIDENCE = 0.95
_SMALLEST_CHANGE = 0.005
_MOST_NAMED = 4


class Estimate(Frozen):
    """A mean over seeds, and the half-width of its 95% confidence interval by Student's t."""

    mean: float
    margin: float | None
    """None where a single seed gave a value."""

    @property
    def differs_from_zero(self) -> bool:
        return self.margin is not None and abs(self.mean) > self.margin


class ScenarioValue(Frozen):
    scenario: str
    value: Estimate
    change: Estimate | None
    """From the baseline, seed by seed. None for the baseline itself."""
    values: dict[int, float]
    """By seed."""


class Measure(Frozen):
    name: str
    label: str
    outcomes: tuple[ScenarioValue, ...]


def estimate(values: Sequence[float]) -> Estimate:
    from scipy.stats import t

    if len(values) < 2:
        return Estimate(mean=fmean(values), margin=None)
    quantile = t.ppf((1 + CONFIDENCE) / 2, len(values) - 1)
    return Estimate(mean=fmean(values), margin=float(quantile) * stdev(values) / sqrt(len(values)))


def compare(
    figures: Mapping[str, Mapping[int, Mapping[str, float]]], labels: Mapping[str, str]
) -> tuple[Measure, ...]:
    """`figures` by scenario and seed, the baseline first. A run may lack a figure that it cannot have."""
    measures = []
    for name, label in labels.items():
        values = {
            scenario: {seed: run[name] for seed, run in runs.items() if name in run}
            for scenario, runs in figures.items()
        }
        baseline, outcomes = next(iter(values.values())), []
        for scenario, own in values.items():
            changes = [own[seed] - baseline[seed] for seed in own if seed in baseline and own is not baseline]
            if own:
                value, change = estimate(list(own.values())), estimate(changes) if changes else None
                outcomes.append(ScenarioValue(scenario=scenario, value=value, change=change, values=own))
        if outcomes:
            measures.append(Measure(name=name, label=label, outcomes=tuple(outcomes)))
    return tuple(measures)


def conclusion(scenario: str, measures: Sequence[Measure]) -> str:
    """What a scenario changes by more than chance would, in the order of the measures."""
    clear = []
    for measure in measures:
        for own in measure.outcomes:
            if own.scenario == scenario and own.change and own.change.differs_from_zero:
                way, size = "rises" if own.change.mean > 0 else "falls", abs(own.change.mean)
                label = measure.label[0].lower() + measure.label[1:]
                if size >= _SMALLEST_CHANGE:
                    clear.append(f"{label} {way} by {size:.2f}, to {own.value.mean:z.2f}")
    if not clear:
        return f"{scenario}: nothing differs from the baseline by more than chance. More seeds may tell."
    more = len(clear) - _MOST_NAMED
    rest = (
        f"The table shows {counted(more, 'more clear change')}."
        if more > 0
        else "Nothing else clearly changes."
    )
    return f"{scenario}: {'; '.join(clear[:_MOST_NAMED])}. {rest}"

"""A study as one HTML file that needs no network."""

import io
from base64 import b64encode
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from connector.report.html import environment
from connector.study.run import Study
from engine.study.comparison import Estimate, Measure

INK, ACCENT, QUIET = "#17232e", "#14608f", "#8d99a5"
# User text is drawn as it is: no mathematics between dollar signs, and the browser's fonts for any script.
STYLE: Any = {"text.parse_math": False, "svg.fonttype": "none", "svg.hashsalt": "fractio", "font.size": 9}
LONGEST_LABEL = 30


def in_words(estimate: Estimate, sign: str = "") -> str:
    digits = 2 if abs(estimate.mean) < 100 else 0
    margin = "" if estimate.margin is None else f" ± {estimate.margin:.{digits}f}"
    return f"{estimate.mean:{sign}z.{digits}f}{margin}"


def chart(measure: Measure) -> str:
    """Each scenario's runs, mean and interval, as the address of an image."""
    with rc_context(STYLE):
        figure = Figure(figsize=(5.4, 0.45 + 0.3 * len(measure.outcomes)), layout="constrained")
        axes = figure.subplots()
        axes.axvline(measure.outcomes[0].value.mean, color=QUIET, linewidth=0.8, linestyle="--")
        for row, outcome in enumerate(measure.outcomes):
            axes.plot(
                list(outcome.values.values()), [row] * len(outcome.values), "|", color=QUIET, markersize=9
            )
            axes.errorbar(
                outcome.value.mean, row, xerr=outcome.value.margin, fmt="o", color=ACCENT if row else INK
            )
        axes.set_yticks(range(len(measure.outcomes)), [o.scenario[:LONGEST_LABEL] for o in measure.outcomes])
        axes.set_ylim(len(measure.outcomes) - 0.5, -0.5)
        axes.tick_params(axis="y", length=0)
        axes.spines[["top", "right", "left"]].set_visible(False)
        image = io.BytesIO()
        figure.savefig(image, format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{b64encode(image.getvalue()).decode()}"


def render(study: Study) -> str:
    return environment().get_template("study.html").render(study=study, chart=chart, in_words=in_words)

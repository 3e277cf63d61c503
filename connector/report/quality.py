"""The quality figures of a report, with their labels."""

from collections.abc import Iterator

from connector.report.model import Figure
from engine.model import Snapshot
from engine.study.figures import Figures, figures_of


def labelled(figures: Figures) -> Iterator[Figure]:
    for priority, waiting in figures.waiting.items():
        name = priority.lower()
        yield Figure(
            name=f"wait_{name}", label=f"Mean wait, priority {priority}", value=waiting.mean_wait, unit="days"
        )
        yield Figure(
            name=f"longest_wait_{name}",
            label=f"Longest wait, priority {priority}",
            value=waiting.longest_wait,
            unit="days",
        )
    heads = sum(waiting.courses for waiting in figures.waiting.values())
    late = sum(waiting.courses * waiting.mean_late for waiting in figures.waiting.values())
    for name, label, value, unit in (
        ("late", "Start past target", late / (heads or 1), "days a course"),
        ("gap_days", "Gap days", figures.gap_days, "a course"),
        ("window_switches", "Window switches", figures.window_switches, "a course"),
        ("minutes_drift", "Change in time of day", figures.minutes_drift, "min a fraction"),
        (
            "non_preferred_fractions",
            "On non-preferred linacs",
            figures.non_preferred_fractions,
            "fractions a course",
        ),
        ("site_switches", "Site switches", figures.site_switches, "a course"),
        ("off_site", "Away from preferred site", 100 * figures.off_site_share, "% of fractions"),
        ("courses", "Courses", figures.courses, ""),
    ):
        yield Figure(name=name, label=label, value=value, unit=unit)


def quality(snapshot: Snapshot) -> tuple[Figure, ...]:
    """Over the open linac courses that have times."""
    figures = figures_of(snapshot, (course for course in snapshot.courses if course.status == "active"))
    return tuple(labelled(figures)) if figures.courses else ()

"""A report in a few lines of plain text. Cron mails it and logs keep it, so it names no patient."""

from collections.abc import Iterable, Iterator
from math import ceil

from connector.report.beamday import summary_lines
from connector.report.choices import label
from connector.report.model import Attention, Report
from connector.report.verdict import amount
from engine.model import Result
from engine.model.words import counted

SHOWN = 10
_WIDE_GAP = 10
_ON_PURPOSE = {
    "booking": "That includes any time kept free on purpose for patients still to come.",
    "ion": "That includes any slack left on purpose between beams.",
}
VERDICTS = {"ok": "OK", "attention": "NEEDS A PERSON", "blocked": "BLOCKED", "failed": "FAILED"}


def optimality(result: Result) -> str:
    """How far from the best possible a plan can be, as a sentence. Empty if no bound was proved."""
    if result.status == "partial":
        return "Not every order is booked."
    if result.bound is None and result.status != "optimal":
        return ""
    other = "repair that keeps as many fractions on their days" if result.is_repair else "plan"
    if result.bound is None or result.bound >= result.objective:
        return f"No {other} is better, by the clinic's own weights."
    share = ceil(1000 * (result.objective - result.bound) / result.objective) / 10
    limit = f"No {other} can be more than {share:g}% better, by the clinic's own weights."
    on_purpose = "" if result.is_repair or share < _WIDE_GAP else _ON_PURPOSE.get(result.problem, "")
    return f"{limit} {on_purpose}".strip()


def planned(result: Result) -> str:
    what = {"booking": "The linacs were", "ion": "The ion centre was", "beam-day": "The beam day was"}
    subject = "The repair was" if result.is_repair else what[result.problem]
    took = f"{subject} planned in {result.seconds:.1f} s, by the method {result.method}."
    return f"{took} {optimality(result)}".strip()


def item_lines(item: Attention, titles: dict[str, str]) -> Iterator[str]:
    order = titles.get(item.course or "", item.course)
    prefix = f"Order {order}: " if order and not item.message.startswith(f"Order {order}:") else ""
    yield f"  - {item.kind}{f' ({item.rule})' if item.rule else ''}: {prefix}{item.message}"
    yield from (f"      {choice.id}  {label(item, choice)}" for choice in item.options)


def _some(names: list[str]) -> str:
    return ", ".join(names[:SHOWN]) + (f" and {len(names) - SHOWN:,} more" if names[SHOWN:] else "")


def _overall_time(report: Report) -> Iterator[str]:
    courses = report.courses
    longer = sorted((c for c in courses if c.prolongation), key=lambda c: -(c.prolongation or 0))
    listed = {
        "Longer than planned": [f"{c.title} by {counted(c.prolongation or 0, 'day')}" for c in longer],
        "Past the cap": [f"{c.title} (due to end by {c.latest_end})" for c in courses if c.is_past_cap],
        "In make-up hours": [c.title for c in courses if c.make_up_days],
        "Plan not approved yet": [c.title for c in courses if c.lacks_approval],
        "In on-call hours": [c.title for c in courses if c.on_call_days],
    }
    yield from (f"  {what}: {_some(names)}" for what, names in listed.items() if names)
    if report.waivers:
        yield f"  {counted(len({waiver.id for waiver in report.waivers}), 'waiver')} in force"


def _targets(report: Report, titles: dict[str, str]) -> Iterator[str]:
    for target in report.targets:
        met = f"{amount(100 * (target.share or 0))}% ({target.met:,} of {target.counted:,})"
        line = f"  Target {target.name}: {met if target.counted else 'no course counts'}"
        line += f", {amount(100 * target.required)}% required"
        missed = [miss.course for miss in target.missed]
        for what, names in (("Missed by", missed), ("No referral date:", target.without_referral)):
            line += f". {what} {_some([titles.get(name, name) for name in names])}" if names else ""
        yield line


def summary(report: Report) -> str:
    lines = [f"{VERDICTS[report.verdict]}: {report.headline}"]
    lines += [f"  {text}" for text in (report.run.error, *report.run.notes) if text]
    titles = {course.id: course.title for course in report.courses}
    lines += [line for item in report.attention[:SHOWN] for line in item_lines(item, titles)]
    if len(report.attention) > SHOWN:
        lines.append(f"  ... and {len(report.attention) - SHOWN:,} more in the report")
    if any(item.options for item in report.attention):
        lines.append(
            '  To accept an option: fractio accept OPTION --reason "...". All of them: fractio options'
        )
    named = {item.course for item in report.attention if item.kind == "late"}
    late = [start for start in report.late if start.course not in named]
    lines += [f"  Order {titles.get(start.course, start.course)}: {start.reason}" for start in late[:SHOWN]]
    if len(late) > SHOWN:
        lines.append(f"  ... and {counted(len(late) - SHOWN, 'more late start')} in the report")
    lines += [*_overall_time(report), *_targets(report, titles)]
    if report.rules:
        cases, errors, warnings = (
            sum(getattr(check, field) for check in report.rules) for field in ("cases", "errors", "warnings")
        )
        found = f"{counted(errors, 'violation')}, {counted(warnings, 'warning')}"
        lines.append(f"  {counted(len(report.rules), 'rule')} checked on {counted(cases, 'case')}: {found}")
    lines += (f"  {planned(result)}" for result in report.results)
    lines += summary_lines(report)
    return printable(lines)


def printable(lines: Iterable[str]) -> str:
    """Text from a server or a file must not steer the terminal, or start a line of its own."""
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)

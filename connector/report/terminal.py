"""A report in a few lines of plain text. Cron mails it and logs keep it, so it names no patient."""

from connector.report.beamday import summary_lines
from connector.report.model import Attention, Report
from connector.report.verdict import amount, counted
from engine.model import Result

SHOWN = 10
VERDICTS = {"ok": "OK", "attention": "NEEDS A PERSON", "blocked": "BLOCKED", "failed": "FAILED"}


def optimality(result: Result) -> str:
    """How far from the best possible a plan can be, in words. Empty if no bound was proved."""
    if result.status == "partial":
        return "not every order is booked"
    if result.status == "optimal" or (result.bound is not None and result.bound >= result.objective):
        return "proved optimal"
    if result.bound is None:
        return ""
    gap = result.objective - result.bound
    return f"at most {gap:,.0f} ({gap / result.objective:.2%}) from optimal"


def _result(result: Result) -> str:
    parts = (f"objective {amount(result.objective)}", optimality(result), f"{result.seconds:.1f} s")
    return f"  {result.problem} by {result.method}: {', '.join(filter(None, parts))}"


def _item(item: Attention, titles: dict[str, str]) -> str:
    order = titles.get(item.course or "", item.course)
    prefix = f"Order {order}: " if order and not item.message.startswith(f"Order {order}:") else ""
    return f"  - {item.kind}{f' ({item.rule})' if item.rule else ''}: {prefix}{item.message}"


def summary(report: Report) -> str:
    lines = [f"{VERDICTS[report.verdict]}: {report.headline}"]
    lines += [f"  {text}" for text in (report.run.error, *report.run.notes) if text]
    titles = {course.id: course.title for course in report.courses}
    lines += [_item(item, titles) for item in report.attention[:SHOWN]]
    if len(report.attention) > SHOWN:
        lines.append(f"  ... and {len(report.attention) - SHOWN:,} more in the report")
    named = {item.course for item in report.attention if item.kind == "late"}
    late = [start for start in report.late if start.course not in named]
    lines += [f"  Order {titles.get(start.course, start.course)}: {start.reason}" for start in late[:SHOWN]]
    if len(late) > SHOWN:
        lines.append(f"  ... and {counted(len(late) - SHOWN, 'more late start')} in the report")
    if report.rules:
        cases, errors, warnings = (
            sum(getattr(check, field) for check in report.rules) for field in ("cases", "errors", "warnings")
        )
        found = f"{counted(errors, 'violation')}, {counted(warnings, 'warning')}"
        lines.append(f"  {counted(len(report.rules), 'rule')} checked on {counted(cases, 'case')}: {found}")
    lines += map(_result, report.results)
    lines += summary_lines(report)
    # Text from a server or a file must not steer the terminal, or start a line of its own.
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)

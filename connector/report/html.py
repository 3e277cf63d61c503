"""The report as one HTML file that needs no network and runs no script."""

from contextlib import suppress
from functools import cache
from importlib.resources import files
from pathlib import Path

import jinja2
from jinja2 import ChoiceLoader, Environment, FileSystemBytecodeCache, PackageLoader, StrictUndefined
from jinja2.bccache import Bucket

from connector.report.attention import KINDS
from connector.report.beamday import BeamDayPage
from connector.report.choices import label
from connector.report.model import Report
from connector.report.page import Page
from connector.report.terminal import planned
from connector.report.verdict import amount
from connector.report.wording import day_name
from engine.model.words import counted


@cache
def stylesheet() -> str:
    """Every style that the report's macros use."""
    sheets = sorted((files(__package__) / "static").iterdir(), key=lambda sheet: sheet.name, reverse=True)
    return "\n".join(sheet.read_text(encoding="utf-8") for sheet in sheets if sheet.name.endswith(".css"))


def install(environment: Environment) -> None:
    """Let an environment's own templates import the report's macros, such as those in sections.html."""
    environment.loader = ChoiceLoader([*filter(None, [environment.loader]), PackageLoader(str(__package__))])
    environment.globals.update(
        page_of=Page,
        beam_day_page=BeamDayPage,
        counted=counted,
        planned=planned,
        kinds=KINDS,
        choice_label=label,
    )
    environment.filters.update(day_name=day_name, amount=amount)


class _Compiled(FileSystemBytecodeCache):
    """Keeps the compiled templates beside this module's own bytecode, where that can be written."""

    def __init__(self) -> None:
        super().__init__(str(Path(__file__).with_name("__pycache__")), f"jinja-{jinja2.__version__}-%s")

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)


@cache
def environment() -> Environment:
    made = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    made.bytecode_cache = _Compiled()
    install(made)
    made.globals["stylesheet"] = stylesheet
    return made


def render(report: Report) -> str:
    return environment().get_template("report.html").render(report=report)

"""The commented config that `fractio init` starts a clinic with."""

from datetime import UTC, datetime
from importlib.resources import files
from typing import get_args

from jinja2 import Environment, StrictUndefined

from connector.config.write import toml_value
from engine.model.booking import Preset


def starter_config(
    *,
    name: str,
    timezone: str,
    country: str | None,
    url: str | None,
    linacs: bool,
    ion: bool,
    subdivision: str | None = None,
) -> str:
    environment = Environment(undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True)
    environment.filters["toml"] = toml_value
    source = files("connector.config").joinpath("clinic.toml.j2").read_text(encoding="utf-8")
    return environment.from_string(source).render(
        name=name,
        timezone=timezone,
        country=country,
        subdivision=subdivision,
        url=url,
        linacs=linacs,
        ion=ion,
        machines=("L1", "L2", "L3") if linacs else ("R1", "R2", "R3"),
        presets=get_args(Preset),
        year=datetime.now(UTC).year + 1,
    )

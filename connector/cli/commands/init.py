"""`fractio init`"""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Literal

import typer

from connector.cli import options
from connector.cli.options import DEFAULT_CONFIG, config_flag
from connector.cli.output import print_json, say, warn
from connector.errors import InputError

Kind = Literal["linac", "ion", "both"]


def init(
    place: Annotated[
        Path | None, typer.Argument(metavar="[FOLDER]", help="The folder, or the .toml file, to write.")
    ] = None,
    clinic: Annotated[Kind, typer.Option(help="Linacs, an ion centre, or both.")] = "linac",
    name: Annotated[str, typer.Option(help="The clinic's name.")] = "My clinic",
    timezone: Annotated[
        str | None, typer.Option(help="An IANA time zone. Default: this computer's.", metavar="ZONE")
    ] = None,
    country: Annotated[
        str | None, typer.Option(help="The ISO code of the country whose holidays apply.", metavar="CODE")
    ] = None,
    subdivision: Annotated[
        str | None, typer.Option(help="The region, where holidays differ by region.", metavar="CODE")
    ] = None,
    fhir: Annotated[
        str | None, typer.Option(help="The FHIR server's address. Default: a folder.", metavar="URL")
    ] = None,
    config: options.ConfigFile = DEFAULT_CONFIG,
    as_json: options.Json = False,
) -> None:
    """Write a commented clinic.toml to start from."""
    from connector.config.load import parse_config
    from connector.config.template import starter_config

    path = config if place is None else place if place.suffix.lower() == ".toml" else place / DEFAULT_CONFIG
    if path.exists() or path.is_symlink():
        raise InputError(f"{path} exists and is left as it is: edit it, or name another folder")
    text = starter_config(
        name=name,
        timezone=timezone or _host_zone(),
        country=country,
        subdivision=subdivision,
        url=fhir,
        linacs=clinic != "ion",
        ion=clinic != "linac",
    )
    try:
        settings = parse_config(text, path)
    except InputError as error:
        raise InputError(f"nothing is written, as an option would make a wrong config:\n{error}") from None
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    if fhir is None and settings.fhir.folder:
        settings.fhir.folder.mkdir(exist_ok=True)
    if warning := settings.clinic.calendar.holiday_warning(datetime.now(UTC).year):
        warn(f"Warning: {warning}")
    if as_json:
        print_json({"config": path.absolute()})
        return
    say(f"Wrote {path}, in the time zone {settings.clinic.calendar.timezone}.")
    say(f"Put in your own hours, machines and protocols, then run: fractio check{config_flag(path)}")


def _host_zone() -> str:
    from tzlocal import get_localzone_name

    try:
        return get_localzone_name() or "UTC"
    except (LookupError, ValueError, OSError):
        return "UTC"

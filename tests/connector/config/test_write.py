"""What Fractio writes about its config: a clinic as TOML, the starter file and the reference."""

import re
import textwrap
import tomllib
from datetime import date
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from connector.config import dump_config
from connector.config.load import parse_config
from connector.config.reference import with_reference
from connector.config.schema import ConfigFile
from connector.config.template import starter_config
from connector.config.tidy import Tidier
from connector.files.cells.values import Notation
from engine.model import BookingSettings, Clinic, Downtime, Weights
from engine.study.generator import generate_clinic
from tests import builders
from tests.builders import at

PATH = Path("/clinic/clinic.toml")
DOCS = Path(__file__).parents[3] / "docs"


def starter(**overrides):
    fields = {"name": "A", "timezone": "UTC", "country": None, "url": None, "linacs": True, "ion": True}
    return starter_config(**{**fields, **overrides})


def test_a_generated_clinic_loads_as_it_was_written():
    clinic = generate_clinic(date(2025, 3, 1), linacs=12)
    assert parse_config(dump_config(clinic), PATH).clinic == clinic


def test_a_whole_config_loads_as_it_was_written():
    extra = '[fhir.auth]\nmethod = "bearer"\ntoken = { file = "secrets/token" }\n'
    extra += '[import.orders.values.priority]\n"1. very" = "A"\n'
    config = parse_config(starter(url="https://fhir.example.org") + extra, PATH)
    text = dump_config(config, PATH.parent)
    assert parse_config(text, PATH) == config
    assert 'token = { file = "secrets/token" }' in text


@given(st.text(min_size=1).filter(lambda name: name.isascii() and name == name.strip()), st.integers(0, 400))
def test_any_name_downtime_and_weights_survive(name, day):
    spans = [
        (at(day), at(day + 1)),
        (at(day + 3), at(day + 4)),
        (at(day), at(day + 9)),
        (at(day, "13:00"), at(day + 1)),
    ]
    clinic = builders.clinic(
        name=name,
        downtime=tuple(Downtime(machine="L1", start=start, end=end, reason=name) for start, end in spans),
        booking=BookingSettings(weights=Weights(preset="frimodig-2", wait=100)),
    )
    assert parse_config(dump_config(clinic), PATH).clinic == clinic


def test_the_file_can_set_every_field_of_a_clinic():
    assert set(Clinic.model_fields) <= set(ConfigFile.model_fields)


@pytest.mark.parametrize(("linacs", "ion"), [(True, False), (False, True), (True, True)])
def test_the_starter_loads_also_with_every_commented_setting_in_use(tmp_path, linacs, ion):
    text = starter(linacs=linacs, ion=ion)
    clinic = parse_config(text, PATH).clinic
    assert (bool(clinic.linacs), bool(clinic.ion), clinic.downtime) == (linacs, ion, ())

    (tmp_path / "protocols.csv").write_text("protocol\nfrom-table\n")
    config = parse_config(re.sub(r"(?m)^# (?=\[|\w+ = )", "", text), tmp_path / "clinic.toml")
    assert len(config.clinic.downtime) == 5
    assert "from-table" in config.clinic.protocol
    assert config.imports.orders.columns["patient"] == "MRN"


def test_the_reference_in_the_docs_is_current():
    page = (DOCS / "configuration.md").read_text(encoding="utf-8")
    assert page == with_reference(page), "run: python -m connector.config.reference docs/configuration.md"


def test_the_config_examples_in_the_docs_use_real_keys_and_values():
    scenarios = DOCS / "what-if.md"  # whose examples are another kind of file
    pages = {page.name: page.read_text("utf-8") for page in DOCS.glob("*.md") if page != scenarios}
    blocks = [(name, b) for name, text in pages.items() for b in re.findall(r"(?s)```toml\n(.*?)```", text)]
    assert blocks
    for name, block in blocks:
        tidier = Tidier(ConfigFile, Notation())
        tidier.tidy(tomllib.loads(textwrap.dedent(block)), ConfigFile)
        assert tidier.faults == {}, name

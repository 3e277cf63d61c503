"""The pathway's keys, as the manual gives them and as people get them wrong."""

import re
from pathlib import Path

import pytest

from connector.cli.checks import run_checks
from connector.config import load_config
from connector.config.write import dump_config
from connector.errors import InputError
from tests.connector.config.test_load import SMALL

PAGE = (Path(__file__).parents[3] / "docs" / "pathway.md").read_text(encoding="utf-8")
EXAMPLES = "".join(b for b in re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL) if "[fhir]" not in b)


def load(folder, text):
    (folder / "clinic.toml").write_text(text, encoding="utf-8")
    return load_config(folder)


def test_the_manuals_examples_load_and_are_written_back(tmp_path):
    config = load(tmp_path, SMALL + EXAMPLES)
    assert config.clinic.protocol["larynx"].steps == ("mask", "ct", "review", "follow-up")
    assert load(tmp_path, dump_config(config, tmp_path)).clinic == config.clinic


@pytest.mark.parametrize(
    ("right", "wrong", "named"),
    [
        ('pool = ["CT1"]\nmax', 'pool = ["CT9"]\nmax', "CT9"),
        ('pool = ["anaesthetist-1"]', 'pool = ["nobody"]', "nobody"),
        ('["mask", "ct", "review"', '["ct", "mask", "review"', "must list ct after mask"),
        ('["mask", "ct", "review"', '["mask", "ct", "revue"', "revue"),
        ('pre_treatment_from = "ct"', 'pre_treatment_from = "review"', "review"),
        ('next_step = "ct"', 'next_step = "mask"', "its own next_step"),
        ("min_lag_days = 28", "min_lag_days = 50", "lag_days"),
        ("within_hours = 2", "within_hours = 30", "within_hours"),
    ],
)
def test_a_mistake_is_named(tmp_path, right, wrong, named):
    with pytest.raises(InputError, match=named):
        load(tmp_path, SMALL + EXAMPLES.replace(right, wrong))


@pytest.mark.parametrize(
    ("right", "wrong", "said"),
    [
        ("pre_treatment_days = 7", "pre_treatment_days = 20", "may be only 21 days old"),
        ("minutes = 40", "minutes = 500", "never open"),
        (
            "fractions = 20",
            'fractions = 20\nweekdays = ["mon", "wed"]\nneeds = ["anaesthesia"]',
            "never there",
        ),
    ],
)
def test_check_names_a_pathway_that_can_never_be_met(tmp_path, right, wrong, said):
    for text, count in ((EXAMPLES, 0), (EXAMPLES.replace(right, wrong), 1)):
        assert sum(said in finding.message for finding in run_checks(load(tmp_path, SMALL + text))) == count

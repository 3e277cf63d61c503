"""The pathway's keys, as the manual gives them and as people get them wrong."""

import re
from pathlib import Path

import pytest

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
        ("min_lag_days = 28", "min_lag_days = 50", "lag_days"),
        ("within_hours = 2", "within_hours = 30", "within_hours"),
    ],
)
def test_a_mistake_is_named(tmp_path, right, wrong, named):
    with pytest.raises(InputError, match=named):
        load(tmp_path, SMALL + EXAMPLES.replace(right, wrong))

"""The manual's untidy export goes as the manual says."""

import re
import tomllib
from pathlib import Path
from textwrap import dedent

from tests.connector.cli.test_setup import fractio

PAGE = (Path(__file__).parents[3] / "docs" / "importing.md").read_text(encoding="utf-8")
BLOCKS = {name: dedent(text) for name, text in re.findall(r"```\w+ ([^\n]+)\n(.*?) *```", PAGE, re.DOTALL)}


def test_the_walk_through(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fractio("init")
    orders, diary, config = Path("orders.csv"), Path("diary.csv"), Path("clinic.toml")
    for path in (orders, diary):
        path.write_text(BLOCKS[path.name], encoding="utf-8")
    suggested = "".join(fractio(f"import --suggest {path}").stdout for path in (orders, diary))
    settled = re.sub(r'# \? "0" = .*', '"0" = "active"', suggested)
    assert tomllib.loads(settled) == tomllib.loads(BLOCKS[config.name])
    config.write_text(config.read_text(encoding="utf-8") + settled, encoding="utf-8")

    for step, code in (("first import", 3), ("second import", 0)):
        result = fractio("import --orders orders.csv --appointments diary.csv")
        assert [line for line in BLOCKS[step].splitlines() if line not in result.stdout] == []
        assert result.exit_code == code
        orders.write_text(BLOCKS[orders.name].replace(";15;", ";16;").partition("00562")[0], encoding="utf-8")
        diary.write_text(BLOCKS[diary.name].replace("dix", "10"), encoding="utf-8")

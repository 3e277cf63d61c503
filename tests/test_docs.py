"""The manual's links lead somewhere, and its Python examples run."""

import re
from collections import Counter
from importlib import import_module
from pathlib import Path

import pytest
from typer.testing import CliRunner

from connector.cli.main import build_app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
API = (ROOT / "docs" / "python-api.md").read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    slugs = Counter(re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings)
    return {f"{slug}-{n}" if n else slug for slug, times in slugs.items() for n in range(times)}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"docs/([\w-]+\.md)", PAGES[0].read_text(encoding="utf-8")))
    assert listed == {page.name for page in PAGES[1:]}


def test_every_public_name_exists():
    names = re.findall(r"`((?:engine|validators|connector)[\w.]*)\.(\w+)[(`]", API)
    assert len(names) > 15
    for module, name in names:
        assert hasattr(import_module(module), name) or import_module(f"{module}.{name}")


def test_the_python_examples_run(tmp_path, monkeypatch):
    assert CliRunner().invoke(build_app(), ["demo", str(tmp_path / "demo"), "--linacs", "1"]).exit_code == 0
    monkeypatch.chdir(tmp_path / "demo")
    made = {}
    for example in re.findall(r"^```python\n(.*?)^```", API, re.MULTILINE | re.DOTALL):
        exec(example, made)
    assert len(made["schedule"].appointments) == 15
    assert made["report"].headline in made["page"]

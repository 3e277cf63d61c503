from pathlib import Path

from validators.manual import markdown


def test_the_rule_book_in_the_docs_is_current():
    page = Path(__file__).parents[2] / "docs" / "rules.md"
    assert page.read_text(encoding="utf-8") == markdown() + "\n", "run `make docs`"

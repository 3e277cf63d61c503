"""Working the pages in Chromium."""

from contextlib import contextmanager

import pytest
from axe_playwright_python.sync_playwright import Axe

from tests.support.service import PASSWORD


@contextmanager
def visiting(browser, served, role, path="/", **options):
    """No page may raise an error, break the content security policy or open a dialog."""
    with browser.new_context(base_url=served.url, **options) as context:
        context.set_default_timeout(120_000)
        page, complaints = context.new_page(), []
        page.on(
            "console",
            lambda message: complaints.append(message.text) if "status of 4" not in message.text else 0,
        )
        page.on("pageerror", complaints.append)
        page.on("dialog", lambda dialog: (complaints.append(dialog.message), dialog.dismiss()))
        page.goto(path)
        for label, text in (("Name", role), ("Password", PASSWORD)):
            tab_to(page, page.get_by_label(label, exact=True))
            page.keyboard.type(text)
        enter(page)
        yield page
    assert complaints == []


def tab_to(page, target):
    element = target.element_handle()
    for _ in range(120):
        if element.evaluate("element => element === document.activeElement"):
            return
        page.keyboard.press("Tab")
    pytest.fail(f"the Tab key does not reach {target}")


def enter(page):
    with page.expect_navigation():
        page.keyboard.press("Enter")


def serious_findings(page):
    found = Axe().run(page).response["violations"]
    return [(one["id"], one["nodes"][0]["html"]) for one in found if one["impact"] in ("serious", "critical")]

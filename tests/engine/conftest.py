import pytest

from engine.search.fallback import watching


@pytest.fixture(autouse=True)
def fallbacks():
    """A search that raises fails the test, unless the test expects that and clears this list."""
    with watching() as failures:
        yield failures
    assert failures == []

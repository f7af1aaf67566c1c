import pytest

from tests.browser import serve


@pytest.fixture(scope="module")
def address(browser):
    with serve() as running:
        yield running

import pytest
from hypothesis import settings

from tests.browser import HOW_TO_GET_ONE, Tab, find_browser, launch_browser

settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--require-browser", action="store_true", help="fail, not skip, without one")


@pytest.fixture(scope="module")
def browser(request):
    if find_browser() is None:
        (pytest.fail if request.config.getoption("--require-browser") else pytest.skip)(
            HOW_TO_GET_ONE
        )
    with launch_browser() as running:
        yield running


@pytest.fixture
def tab(browser):
    """Every browser test also checks that nothing is fetched from outside, and no script fails."""
    opened = Tab(browser)
    yield opened
    opened.page.close()
    assert opened.faults == []

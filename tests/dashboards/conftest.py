import pytest

from tests.browser import serve


@pytest.fixture(scope="session")
def address():
    with serve() as running:
        yield running

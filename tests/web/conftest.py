import pytest

from tests.kafka.conftest import rig  # noqa: F401
from tests.system_tools import need
from tests.web.browser import Browser, Page


@pytest.fixture(scope="session")
def promtool():
    return need("promtool")


@pytest.fixture(scope="package")
def browser(tmp_path_factory):
    browser = Browser(need("chromium"), tmp_path_factory.mktemp("chromium"))
    yield browser
    browser.close()


@pytest.fixture
def visit(browser):
    pages = []

    def visit(url, **options):
        pages.append(Page(browser, url, **options))
        return pages[-1]

    yield visit
    for page in pages:
        page.close()


@pytest.fixture(autouse=True)
def no_token(monkeypatch):
    monkeypatch.delenv("STREAM_AGENTS_TOKEN", raising=False)

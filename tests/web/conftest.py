import os
import shutil

import pytest

from tests.web.browser import Browser, Page


def _tool(name):
    if path := shutil.which(name):
        return path
    return (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not on PATH")


@pytest.fixture(scope="session")
def promtool():
    return _tool("promtool")


@pytest.fixture(scope="package")
def browser(tmp_path_factory):
    browser = Browser(_tool("chromium"), tmp_path_factory.mktemp("chromium"))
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

import logging
import os
import shutil

import pytest
import structlog
from hypothesis import settings
from playwright.sync_api import sync_playwright

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=200)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _quiet_and_unconfigured(monkeypatch):
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.CRITICAL))
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "1718143200")  # Two reports of the same results are then the same.
    for name in [name for name in os.environ if name.startswith("EXDATE_") and not name.startswith("EXDATE_TEST_")]:
        monkeypatch.delenv(name)


@pytest.fixture(scope="module")
def page():
    chromium = os.environ.get("EXDATE_TEST_CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
    if not chromium:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            "NO BROWSER: install chromium, or set EXDATE_TEST_CHROMIUM"
        )
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        yield browser.new_context().new_page()
        browser.close()

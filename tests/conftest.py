import logging
import os

import pytest
import structlog
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=200)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _quiet_and_unconfigured(monkeypatch):
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.CRITICAL))
    for name in [name for name in os.environ if name.startswith("EXDATE_") and not name.startswith("EXDATE_TEST_")]:
        monkeypatch.delenv(name)

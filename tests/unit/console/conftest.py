import re
from contextlib import ExitStack, closing

import pytest

from exdate.console import live_view
from exdate.console.server import application
from exdate.consumers.readers.status import Overview
from tests.support.streams import WIRE


class Console:
    """The pages over a service in memory. They follow it only when `refresh` is called, or someone decides."""

    def __init__(self, service, view, **how):
        self.service, self.view = service, view
        self.client = application(view, "exdate.", **how).test_client()

    def refresh(self):
        self.view.decide(lambda _: None, "nobody")
        return self

    def text(self, path="/event?venue=XEUE&id=E1", **how):
        return " ".join(self.client.get(path, **how).text.split())

    def form(self, action, path="/event?venue=XEUE&id=E1", **how):
        (form,) = re.findall(f'action="/{action}"(.*?)</form>', self.text(path, **how))
        return dict(re.findall(r'name="(\w+)" value="(.*?)"', form))


@pytest.fixture
def console_of(monkeypatch):
    monkeypatch.setattr(live_view, "REFRESH_SECONDS", 3600)
    with ExitStack() as stack:

        def start(service, **how):
            log = service.log
            view = live_view.LiveView(log, WIRE, Overview(log, WIRE), service.decide)
            return Console(service, stack.enter_context(closing(view)), **how)

        yield start

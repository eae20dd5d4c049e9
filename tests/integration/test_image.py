"""The service image and the Compose file, really run."""

import json
import os
import re
import shutil
import subprocess
import time
from base64 import b64encode
from contextlib import closing
from urllib.request import Request
from uuid import uuid4

import pytest

from tests.support.brokers import IMAGE, brokers_up
from tests.support.deployment import Deployment
from tests.support.five_events import DEMO, INPUTS, adjust_arguments, written
from tests.support.java import ROOT, free_port, wait_for
from tests.support.servers import answers

pytestmark = [
    pytest.mark.image,
    pytest.mark.timeout(600),
    pytest.mark.skipif(os.environ.get("EXDATE_TEST_KAFKA") != "container", reason="run by make test-containers"),
]


def run(*command, **how):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, cwd=ROOT, **how)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


@pytest.fixture
def stack():
    """The Compose file's command, with this commit's image and free ports."""
    name, base = f"exdate-test-{uuid4().hex[:8]}", os.environ.get("EXDATE_TEST_BASE_IMAGE")
    offline = ["--build-arg", f"BASE_IMAGE={base}", "--build-arg", "PIP_NO_INDEX=1"] if base else []
    run("docker", "build", "-q", "-f", "deploy/Dockerfile", "-t", name, *offline, ".")
    variables = ("KAFKA_PORT", "METRICS_PORT", "SECOND_METRICS_PORT", "CONSOLE_PORT", "DATABASE_PORT")
    ports = {variable: str(free_port()) for variable in variables}
    environment = os.environ | ports | {"EXDATE_IMAGE": name, "KAFKA_IMAGE": IMAGE}

    def compose(*arguments):
        program = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]
        return run(*program, "-p", name, "-f", "deploy/compose.yaml", *arguments, env=environment)

    yield compose, ports
    compose("--profile", "database", "down", "-v", "-t", "1")
    run("docker", "rmi", name)


def test_the_database_profile_ends_with_the_runs_in_a_ledger(stack):
    compose, ports = stack
    profile = "--env-file", ROOT / "deploy/database/compose.env", "--profile", "database"
    compose(*profile, "up", "-d")
    try:
        wait_for(lambda: time.sleep(2) or "rows)" in compose(*profile, "logs", "firm"), "the ledger", 300)
    except TimeoutError:
        pytest.fail(compose(*profile, "logs", "--tail", "15"))
    assert re.search(r"MARKET-MAKER +\| XEUE +\| CA221021DE +\| 2022-12-19 \| EUR", compose(*profile, "logs", "firm"))
    assert "0 differences" in compose(*profile, "exec", "-T", "member-1", "exdate", "audit")
    password = {"Authorization": "Basic " + b64encode(b"ann:exdate").decode()}
    wait_for(lambda: answers(Request(f"http://127.0.0.1:{ports['CONSOLE_PORT']}/", headers=password)), "the console")


def test_the_image_adjusts_the_five_events_under_compose(stack, tmp_path):
    compose, ports = stack
    servers = f"127.0.0.1:{ports['KAFKA_PORT']}"
    compose("up", "-d")
    wait_for(lambda: brokers_up(servers), "Kafka", 120)
    for variable in ("METRICS_PORT", "SECOND_METRICS_PORT"):
        wait_for(lambda port=ports[variable]: answers(f"http://127.0.0.1:{port}/readyz"), "a member", 180)
    with closing(Deployment(servers, tmp_path, create=False, prefix="exdate.")) as kafka:
        for path in (DEMO / name for name in INPUTS):
            kafka.exdate("publish", path.stem, path)
        kafka.wait_until_idle()
        kafka.approve_all().wait_until_idle()
        assert kafka.records("postings")
        kafka.exdate("export", "--out", tmp_path / "exported")
        kafka.exdate(*adjust_arguments(DEMO, tmp_path / "adjusted"))
    assert written(tmp_path / "exported") == written(tmp_path / "adjusted")
    console = f"http://127.0.0.1:{ports['CONSOLE_PORT']}/"
    password = {"Authorization": "Basic " + b64encode(b"ann:exdate").decode()}
    wait_for(lambda: answers(Request(console, headers=password)), "the console", 120)
    assert not answers(console)
    assert "0 differences" in compose("exec", "-T", "member-0", "exdate", "audit")
    compose("stop", "member-0")
    (member,) = json.loads(run("docker", "inspect", compose("ps", "-a", "-q", "member-0").strip()))
    assert (member["State"]["ExitCode"], member["Config"]["User"]) == (0, "10001:10001")

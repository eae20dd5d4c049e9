"""Test workers run side by side, and share the Maven folder and the loopback ports."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from tests.support.java import ROOT, dependencies, free_port

SLOW_MAVEN = """#!/bin/sh
for last; do :; done
echo run >> "$0.runs"
mkdir -p "${last#*=}" && sleep 0.3 && touch "${last#*=}/a.jar"
"""


def test_workers_that_ask_for_artifacts_together_fetch_them_once(tmp_path, monkeypatch):
    (tmp_path / "mvn").write_text(SLOW_MAVEN)
    (tmp_path / "mvn").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    with ThreadPoolExecutor(4) as workers:
        folders = set(workers.map(dependencies, [ROOT / "deploy/kafka/pom.xml"] * 4, [tmp_path / "maven"] * 4))

    assert [jar.name for folder in folders for jar in folder.iterdir()] == ["a.jar"]
    assert (tmp_path / "mvn.runs").read_text() == "run\n"


def test_two_workers_that_start_looking_at_one_port_get_different_ones(monkeypatch):
    monkeypatch.setattr(time, "time_ns", lambda: 0)
    other = "import time; from tests.support.java import free_port; time.time_ns = lambda: 0; print(free_port())"
    ours = free_port()

    assert int(subprocess.run([sys.executable, "-c", other], cwd=ROOT, capture_output=True, check=True).stdout) != ours

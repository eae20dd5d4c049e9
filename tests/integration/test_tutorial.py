"""Runs each command of docs/tutorial.md, and compares what it prints with the page."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.java import ROOT

pytestmark = pytest.mark.broker


def commands_and_outputs():
    blocks = re.findall(r"```console\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL)
    return [each.split("\n", 1) for each in re.split(r"^\$ ", "".join(blocks), flags=re.MULTILINE)[1:]]


def test_the_tutorial_prints_what_it_says(broker, tmp_path):
    for name in ("tutorial", "examples"):
        shutil.copytree(ROOT / "docs" / name, tmp_path / name)
    prefix = f"tutorial-{os.getpid()}."
    environment = os.environ | {
        "EXDATE_BOOTSTRAP_SERVERS": broker.servers,
        "EXDATE_TOPIC_PREFIX": prefix,
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "PYTHONUNBUFFERED": "1",
    }
    steps = commands_and_outputs()
    assert len(steps) > 20

    for command, shown in steps:
        how = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        printed = subprocess.run(command, shell=True, cwd=tmp_path / "tutorial", env=environment, **how).stdout
        printed = printed.replace(f" --bootstrap-servers {broker.servers} --topic-prefix {prefix}", "")
        printed = re.sub(r'^\{".*\n', "", printed.replace(prefix, "exdate."), flags=re.MULTILINE)
        assert re.fullmatch(re.escape(shown).replace("…", "(?s:.*)"), printed), f"{command}\n{printed}"

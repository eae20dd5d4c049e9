"""The demo works outside the checkout, however exdate was installed."""

import subprocess
import sys

import pytest

from tests.support.java import ROOT


def run(*command, **how):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **how)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout")
@pytest.mark.timeout(600)
def test_the_demo_runs_from_a_wheel_and_from_a_git_url(tmp_path):
    run("git", "clone", "-q", ROOT, tmp_path / "clone")
    run(sys.executable, "-m", "build", "--outdir", tmp_path, tmp_path / "clone")
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    pip = sys.executable, "-m", "pip", "--python", tmp_path / "venv/bin/python"

    for source in (next(tmp_path.glob("*.whl")), f"git+{ROOT.as_uri()}"):
        run(*pip, "install", "--no-compile", "-c", ROOT / "constraints.txt", source)
        assert "28 positions adjusted" in run(tmp_path / "venv/bin/exdate", "demo", cwd=tmp_path / "venv")
        assert not [
            path for path in (tmp_path / "venv").glob("lib/*/site-packages/*") if path.name in ("engine", "schemas")
        ]
        run(*pip, "uninstall", "-y", "exdate")

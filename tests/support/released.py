"""The earlier releases themselves, from the project's history."""

import subprocess
import tarfile
from io import BytesIO

from tests.support.java import ROOT

COMMITS = {"1.0.0": "4a1bc28", "1.1.0": "4e84774", "1.2.0": "dc056ce"}


def unpacked(folder, release="1.0.0"):
    """The PYTHONPATH under which `exdate` is that release; None if this copy has no history."""
    packages = ["cli", "consumers", "engine", "files", "notices", "producers", "schemas"]
    packages += ["console", "package"] if release == "1.2.0" else []
    command = ["git", "archive", "--prefix", "exdate/", COMMITS[release], *packages]
    done = subprocess.run(command, cwd=ROOT, capture_output=True)
    if done.returncode:
        return None
    with tarfile.open(fileobj=BytesIO(done.stdout)) as archive:
        archive.extractall(folder, filter="data")
    (folder / "exdate/__init__.py").touch()
    for path in list((folder / "exdate/package").glob("*")):
        path.replace(folder / "exdate" / path.name)
    return str(folder)

"""Java programs fetched from Maven, for use as real peers."""

import hashlib
import shutil
import socket
import subprocess
import time
from pathlib import Path

from filelock import FileLock

ROOT = Path(__file__).parents[2]
QUICK_JVM = ["-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]


def has_java():
    return bool(shutil.which("java") and shutil.which("mvn"))


def dependencies(pom, home=ROOT / "build" / "maven"):
    """A folder with a POM's artifacts. They are fetched once, however many test workers ask at the same time."""
    folder = home / hashlib.sha256(pom.read_bytes()).hexdigest()[:12]
    if folder.exists():
        return folder
    # One lock for all POMs: Maven's own local repository is not safe for two processes either.
    with FileLock(home / "lock"):
        if not folder.exists():
            partial = folder.with_suffix(".partial")
            shutil.rmtree(partial, ignore_errors=True)
            command = ["mvn", "-q", "-B", "-f", pom, "dependency:copy-dependencies", f"-DoutputDirectory={partial}"]
            done = subprocess.run(command, capture_output=True, text=True, timeout=600)
            if done.returncode:
                raise RuntimeError(f"Maven could not fetch what {pom} lists:\n{done.stdout[-2000:]}")
            partial.rename(folder)
    return folder


_claims = []


def free_port():
    """A port that stays this process's own, though its server may take seconds to listen or may restart.

    It lies below the ports that clients are given, and a UDP socket on the same number keeps other workers off it.
    """
    for port in range(15000 + time.time_ns() // 1000 % 15000, 32000):
        claim = socket.socket(type=socket.SOCK_DGRAM)
        try:
            claim.bind(("127.0.0.1", port))
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
        except OSError:
            claim.close()
        else:
            _claims.append(claim)
            return port
    raise RuntimeError("no free port")


def wait_for(condition, what, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(0.05)
    return found

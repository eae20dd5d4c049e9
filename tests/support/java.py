"""Java programs fetched from Maven, for use as real peers."""

import hashlib
import shutil
import socket
import subprocess
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
QUICK_JVM = ["-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]


def has_java():
    return bool(shutil.which("java") and shutil.which("mvn"))


def dependencies(pom):
    """A folder with a POM's artifacts. They are fetched once."""
    folder = ROOT / "build" / "maven" / hashlib.sha256(pom.read_bytes()).hexdigest()[:12]
    if not folder.exists():
        partial = folder.with_suffix(".partial")
        command = ["mvn", "-q", "-B", "-f", pom, "dependency:copy-dependencies", f"-DoutputDirectory={partial}"]
        done = subprocess.run(command, capture_output=True, text=True, timeout=600)
        if done.returncode:
            raise RuntimeError(f"Maven could not fetch what {pom} lists:\n{done.stdout[-2000:]}")
        partial.rename(folder)
    return folder


_given = set()


def free_port():
    """Below the ports that clients are given, so that none takes it while its server restarts."""
    for port in range(15000 + time.time_ns() // 1000 % 15000, 32000):
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        if port not in _given:
            _given.add(port)
            return port
    raise RuntimeError("no free port")


def wait_for(condition, what, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(0.05)
    return found

import json
import signal
import subprocess
import sys

STUCK_MEMBER = """
import logging, signal, time
from exdate.cli import run

def a_call_that_never_returns():
    print("ready", flush=True)
    time.sleep(600)

run.STOP_SECONDS = 0.1
run.log_as_json(logging.INFO)
signal.signal(signal.SIGTERM, lambda *_: None)
signal.signal(signal.SIGUSR1, lambda *_: None)
run._bound_the_stop()
signal.raise_signal(signal.SIGUSR1)  # A profiler's signal is no request to stop.
time.sleep(0.3)
a_call_that_never_returns()
"""


def test_a_member_that_is_stuck_still_ends_after_sigterm_and_says_where():
    command = [sys.executable, "-c", STUCK_MEMBER]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as member:
        try:
            assert member.stdout.readline() == "ready\n"
            member.send_signal(signal.SIGTERM)
            assert member.wait(60) == 0
        finally:
            member.kill()
        assert json.loads(member.stderr.read())["stuck_in"] == "a_call_that_never_returns"

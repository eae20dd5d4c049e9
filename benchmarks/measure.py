"""Times processes from outside, in the same way for exdate and for each baseline."""

import re
import subprocess
import sys
import time
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from statistics import median
from typing import NamedTuple

import psutil
from confluent_kafka import TopicPartition

from exdate.consumers.entries import EntryReader
from exdate.consumers.log import scan_all
from tests.support.streams import WIRE

BASELINES = [sys.executable, "-m", "benchmarks.baselines"]
MOST_SECONDS = 900


class Run(NamedTuple):
    seconds: float
    cpu: float = 0
    megabytes: float = 0


def usage(process):
    """CPU seconds and peak resident megabytes so far. Where the peak is not kept, the present size."""
    running = psutil.Process(process.pid)
    times, peak = running.cpu_times(), running.memory_info().rss >> 10
    with suppress(OSError, TypeError):
        peak = int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1])
    return times.user + times.system, peak / 1024


def whole_command(command, environment=None):
    started, cpu, peak = time.monotonic(), 0, 0
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, env=environment)
    while process.poll() is None:
        with suppress(psutil.Error):
            cpu, peak = map(max, (cpu, peak), usage(process))
        with suppress(subprocess.TimeoutExpired):
            process.wait(0.02)
    assert process.returncode == 0, command
    return Run(time.monotonic() - started, cpu, peak)


def first_output_to_last_commit(process, source, target):
    """`target` is where the process writes, and names its group."""
    layout = source.layout
    outputs, ends = layout.of("adjusted-positions"), source.log.ends(layout.of("positions"))
    wanted = {TopicPartition(source.connection.topic(p.topic), p.number): end - 1 for p, end in ends.items()}
    offsets, deadline = target.connection.consumer(), time.monotonic() + MOST_SECONDS

    def wait_until(condition, pause):
        while not condition():
            assert process.poll() is None and time.monotonic() < deadline, f"{process.args} did not finish"
            time.sleep(pause)
        return time.monotonic()

    try:
        started = wait_until(lambda: any(target.log.ends(outputs).values()), 0.02)
        ended = wait_until(
            lambda: all(
                found.offset >= wanted[TopicPartition(found.topic, found.partition)]
                for found in offsets.committed(list(wanted), 30)
            ),
            0.05,
        )
        return Run(ended - started, *usage(process))
    finally:
        offsets.close()
        process.kill()
        process.wait()


def until_idle(kafka):
    """From being given its partitions to finding the group idle, by the member's own log."""
    member, cpu, peak = kafka.start("--until-idle", properties={}), 0, 0
    while member.process.poll() is None:
        with suppress(psutil.Error):
            cpu, peak = map(max, (cpu, peak), usage(member.process))
        time.sleep(0.05)
    assert member.process.returncode == 0, member.log_file.read_text()
    return Run(time_of(member.wait_for("stopped")) - time_of(member.wait_for("assigned")), cpu, peak)


def time_of(log_line):
    return datetime.fromisoformat(log_line["timestamp"]).timestamp()


def bare_read(kafka, starts):
    ranges = [f"{kafka.connection.topic(p.topic)}:{p.number}:{start}" for p, start in starts.items()]
    command = [*BASELINES, "read", kafka.connection.bootstrap_servers, *ranges]
    return Run(float(subprocess.run(command, capture_output=True, check=True, timeout=MOST_SECONDS).stdout))


def checksums(kafka, *, decoded=True):
    """For each output topic: its number of records, and a sum over their accounts, figures and terms."""
    found = {}
    for topic in ("adjusted-positions", "payments"):
        count, total, reader = 0, 0, EntryReader(topic, WIRE)
        for batch in (batch for partition in kafka.layout.of(topic) for batch in scan_all(kafka.log, partition)):
            count += len(batch.values)
            total += sum(hash((e.account, e.figures, e.tail)) for e in map(reader.read, batch.values)) if decoded else 0
        found[topic] = count, total
    return found


def middle(runs, field="seconds"):
    return median(getattr(run, field) for run in runs)


def spread(values, form):
    values = list(values)
    return (
        f"{median(values):{form}} ({min(values):{form}}–{max(values):{form}})"
        if len(values) > 1
        else f"{values[0]:{form}}"
    )

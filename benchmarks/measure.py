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

from exdate.consumers.log.entries import read_entries
from exdate.consumers.log.interface import scan_all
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
    process = subprocess.Popen(
        list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=environment
    )
    while process.poll() is None:
        with suppress(psutil.Error):
            cpu, peak = map(max, (cpu, peak), usage(process))
        with suppress(subprocess.TimeoutExpired):
            process.wait(0.02)
    assert process.returncode == 0, command
    return Run(time.monotonic() - started, cpu, peak)


def start_to_last_commit(start, source, target, topics=("positions",)):
    """`start` starts the process. `target` is where it writes, and names its group."""
    ends = source.log.ends(partition for topic in topics for partition in source.partitioning.of(topic))
    wanted = {TopicPartition(source.connection.topic(p.topic), p.number): end - 1 for p, end in ends.items()}
    offsets = target.connection.consumer()
    offsets.committed(list(wanted), 30)
    started, process = time.monotonic(), start()
    try:
        while any(
            found.offset < wanted[TopicPartition(found.topic, found.partition)]
            for found in offsets.committed(list(wanted), 30)
        ):
            assert process.poll() is None and time.monotonic() < started + MOST_SECONDS, (
                f"{process.args} did not finish"
            )
            time.sleep(0.05)
        return Run(time.monotonic() - started, *usage(process))
    finally:
        offsets.close()
        process.kill()
        process.wait()


def member(kafka, *arguments, topics=("positions",)):
    return start_to_last_commit(lambda: kafka.start(*arguments, properties={}).process, kafka, kafka, topics)


def time_of(log_line):
    return datetime.fromisoformat(log_line["timestamp"]).timestamp()


def bare_read(kafka, starts):
    ranges = [f"{kafka.connection.topic(p.topic)}:{p.number}:{start}" for p, start in starts.items()]
    return whole_command([*BASELINES, "read", kafka.connection.bootstrap_servers, *ranges])


def checksums(kafka, *, decoded=True):
    """For each output topic: its number of records, and a sum over their accounts, figures and terms."""
    found = {}
    for topic in ("adjusted-positions", "payments"):
        count, total = 0, 0
        for batch in (batch for partition in kafka.partitioning.of(topic) for batch in scan_all(kafka.log, partition)):
            count += len(batch.values)
            for e in read_entries(topic, WIRE, batch.values) if decoded else ():
                total += hash((e.account, e.long, e.short, e.units, e.tail))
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

"""Runs a group through a storm of faults and corrections, then counts what a downstream reader has lost,
got twice or got wrong. It is bounded in time, and all of it is on loopback."""

import argparse
import csv
import json
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing, suppress
from dataclasses import replace
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path
from random import Random

import psutil
from confluent_kafka import KafkaException

from exdate.consumers.log.progress import Progress
from exdate.consumers.readers.mornings import verify_nights
from exdate.consumers.readers.status import Overview
from exdate.engine import Rulebook
from exdate.files.book import Book
from exdate.producers.feed import position_records
from exdate.schemas.errors import ExdateError
from tests.chaos.lost_marker import work_and_lose_a_commit_marker
from tests.chaos.operator import Operator
from tests.chaos.reader import HEADS, Reader
from tests.chaos.verdict import Verdict, compare, compare_postings
from tests.support import build
from tests.support.brokers import LocalCluster, stopped_by_sigterm
from tests.support.deployment import IMPATIENT, Deployment
from tests.support.java import ROOT, wait_for
from tests.support.large_book import LargeBook
from tests.support.streams import WIRE, expected_results

PARTITIONS, MEMBERS, EVENTS = 6, 3, 20
MOST_SECONDS, MOST_STALL_SECONDS = 2400, 120
PAST = date(2024, 3, 5)


class Storm:
    """With an odd seed, every change needs an approval, and a ledger books the payment runs."""

    def __init__(self, cluster, folder, seed, positions):
        self.cluster, self.folder, self.random = cluster, folder, Random(seed)
        self.kafka = Deployment(cluster.servers, folder, partitions=PARTITIONS)
        self.needs_approval, self.ledger = bool(seed % 2), {}
        if self.needs_approval:
            self.kafka.exdate("topics", "create", "--require-approval")
        self._stalled = self.longest_stall = 0
        self._watch()
        self.book = LargeBook(positions, positions // 100, EVENTS, seed=seed)
        self.members, self.faults, self.peak = {}, Counter(), 0
        self._unsent, self._sent_rows, self._revision = list(self.book.rows), [], 1

    def close(self):
        for each in (self.operator, self.reader, self.kafka):
            each.close()

    def audit(self):
        return json.loads(self.kafka.exdate("audit", "--json", code=None).stdout)

    def run(self, count):
        kinds = [self.kill, self.kill_in_rescan, self.freeze, self.leave_and_join, self.abort_upstream]
        kinds += [self.fill_producer_queue, self.restart_broker, self.stall_broker]
        kinds += [self.kill_in_run if self.needs_approval else self.kill]
        plan = kinds + self.random.choices(kinds, [4, 4, 3, 3, 2, 2, 1, 1, 4], k=max(0, count - len(kinds)))
        self.random.shuffle(plan)
        plan.insert(len(plan) // 3, self.retention)
        plan.insert(2 * len(plan) // 3, self.replay)
        plan.insert(self.random.randrange(len(plan)), self.lose_commit_marker)
        for slot in range(MEMBERS):
            self._start(slot)
        self._pay_a_past_night()
        self._send(*self.book.announcements(), *self.book.closes()[::2], *self.book.orders(len(self._unsent) // 100))
        deadline, portion = time.monotonic() + MOST_SECONDS, len(self._unsent) // len(plan) + 1
        self._send_rows([self._unsent.pop() for _ in range(len(self._unsent) // 2)])
        self._send_a_next_book()
        for fault in plan:
            assert time.monotonic() < deadline, "the storm ran out of time"
            self._send_rows([self._unsent.pop() for _ in range(min(portion, len(self._unsent)))])
            self._correct_something()
            time.sleep(self.random.random())
            self._check_members()
            self.faults[fault(self.random.randrange(MEMBERS)) or fault.__name__] += 1
        # Every event ends final, so that every position is affected.
        self._send(*self.book.announcements(revision=10**6), *self.book.closes(revision=10**6))
        self._settle()
        if self._has_lost_a_commit():
            self.replay(None)
            self._settle()
        self._book_the_runs()

    def nights_that_differ(self):
        """The recorded check of the night, beside a fresh one."""
        overview, now = Overview(self.kafka.log, WIRE), datetime.now(UTC)
        recorded = [each.check for each in overview.status(now).nights if each.night.day == build.CUM_DAY]
        fresh = verify_nights(self.kafka.log, WIRE, overview, Rulebook.standard(), now, build.CUM_DAY)
        assert recorded and recorded[0].breaks, "the storm left no break to record"
        return sum(ours != theirs.check for ours, theirs in zip(recorded, fresh, strict=True))

    def retention(self, _):
        """The past night ages out. Its snapshot then comes again, to members that have forgotten it."""
        self._patiently(self.kafka.age_out, "positions", self._past_ends)
        for slot in range(MEMBERS):
            self.kill(slot)
        self._send(*self._past_book)

    def replay(self, _):
        self._settle()
        is_damaged, old = self._has_lost_a_commit(), self.kafka
        assert is_damaged or (differences := self.audit()["differences"]) == [], differences[:5]
        self._book_the_runs()
        self.close()
        prefix = f"r{old.connection.prefix}"
        old.exdate("replay", "--to-prefix", prefix, "--out", self.folder)
        assert is_damaged or len((self.folder / "differences.csv").read_text().splitlines()) == 1
        self.kafka = Deployment(self.cluster.servers, self.folder, create=False, prefix=prefix)
        self.kafka.sent = old.sent
        self.faults.update(self.operator.alarms)
        if is_damaged:
            self._book_the_differences()
        else:
            self._watch(self.reader, self._output_ends())
        for slot in range(MEMBERS):
            self._start(slot)
        self._send(*self._past_book)

    def lose_commit_marker(self, _):
        """Late positions are paid, and those payments alone are lost. Later corrections then reverse them."""
        self._send(*self.book.announcements(revision=self._next_revision()), *self.book.closes(revision=self._revision))
        self._settle()
        for member in self.members.values():
            member.stop(signal.SIGKILL)
        series = self.book.all_series[:EVENTS]
        self._send_rows([(f"LATE{self._revision}", (7, 0, 0), each, 0) for each in series])
        assert work_and_lose_a_commit_marker(self.kafka)
        self.operator.alarms["hanging transaction"] += 1
        for slot in range(MEMBERS):
            self._start(slot)

    def kill(self, slot):
        self.members[slot].stop(signal.SIGKILL)
        self._start(slot)

    def kill_in_rescan(self, slot):
        """All the members die, so the one in the rescan does. It counts as such only if its note shows one."""

        def in_rescan():
            with suppress(ExdateError):
                return any(note.rescan for note in self.kafka.progress().notes.values())

        revision = self._next_revision()
        events, closes = self.book.announcements(revision=revision), self.book.closes(self._price(), revision=revision)
        self._send(*events[: EVENTS // 4], *closes[: EVENTS // 4])
        try:
            wait_for(in_rescan, "a rescan", 20)
        except TimeoutError:
            return self.kill(slot) or "kill"
        for each in range(MEMBERS):
            self.kill(each)
        return None

    def kill_in_run(self, slot):
        """All the members die as soon as one has begun to write a payment run."""

        def runs_begun():
            return sum(each.log_file.read_text().count("making a payment run") for each in self.members.values())

        before, deadline = runs_begun(), time.monotonic() + 40
        revision = self._next_revision()
        self._send(
            *self.book.announcements(revision=revision)[:2], *self.book.closes(self._price(), revision=revision)[:2]
        )
        while runs_begun() == before:
            if time.monotonic() > deadline:
                return self.kill(slot) or "kill"
            time.sleep(0.002)
        time.sleep(self.random.choice([0, 0.01, 0.03]))
        for member in self.members.values():
            member.send_signal(signal.SIGKILL)
        for each in range(MEMBERS):
            self.kill(each)
        return None

    def freeze(self, slot):
        self.members[slot].send_signal(signal.SIGSTOP)
        self._correct_something()
        time.sleep(IMPATIENT["session.timeout.ms"] / 1000 + self.random.choice([1.5, 3, 7]))
        self.members[slot].send_signal(signal.SIGCONT)

    def leave_and_join(self, slot):
        self.members[slot].wait_for("started")
        assert self.members[slot].stop() == 0, self.members[slot].log_file.read_text()[-2000:]
        time.sleep(1)
        self._start(slot)

    def abort_upstream(self, _):
        rows = self.random.sample(self._sent_rows, 50)
        poison = [
            build.position(**series.terms(), account=account, long=999, revision=10**7)
            for account, _, series, _ in rows
        ]
        self._patiently(self.kafka.send_and_abort, *poison, *self.book.closes("20", revision=10**7))

    def fill_producer_queue(self, slot):
        self.members[slot].stop(signal.SIGKILL)
        self._start(slot, {"queue.buffering.max.messages": 500})

    def restart_broker(self, _):
        node = self.random.choice(list(self.cluster.processes))
        self.cluster.kill(node)
        time.sleep(self.random.choice([0, 5]))
        self.cluster.start(node)
        self.cluster.wait_until_up()

    def stall_broker(self, _):
        process = self.random.choice(list(self.cluster.processes.values()))
        process.send_signal(signal.SIGSTOP)
        time.sleep(3)
        process.send_signal(signal.SIGCONT)

    def latest_inputs(self):
        book = Book()
        for row in self._sent_rows:
            accounts = book.rows[row[2].key]
            if row[0] not in accounts or row[1][2] >= accounts[row[0]][1][2]:
                accounts[row[0]] = row
        return self.kafka.sent, book

    def _watch(self, *reader_before):
        connection = self.kafka.connection
        self.reader = Reader(connection, PARTITIONS, *reader_before)
        self.operator = Operator(replace(connection, properties=IMPATIENT), self.folder / "operator.log")
        self.reader.start()
        self.operator.start()

    def _has_lost_a_commit(self):
        """The runbook's audit, after a hanging transaction was aborted. With no alarm, a difference is a failure."""
        return bool(self.operator.alarms["hanging transaction"] and self.audit()["differences"])

    def _book_the_differences(self):
        """With the replay's differences booked, the ledger must hold exactly what the new topics say is owed."""
        ledger = self.reader.cash
        with (self.folder / "differences.csv").open(newline="") as file:
            for row in csv.DictReader(file):
                ledger[row["payment_id"]] += Decimal(row["amount"])
        self._watch()
        self._await_the_reader()
        for topic, past in self._past_results.items():
            self.reader.standing[topic] = past | self.reader.standing[topic]
        owed = {name: amount for name, (amount, _) in self.reader.standing["payments"].items() if amount}
        assert {name: amount for name, amount in ledger.items() if amount} == owed
        self.reader.cash = ledger
        self.faults["lost commit marker, mended by the runbook"] += 1

    def _book_the_runs(self):
        """As a ledger does, which stops at a known line with other content."""
        printed = list(csv.DictReader(self.kafka.exdate("postings").stdout.splitlines()))
        lines = {(row["run"], row["line"]): row for row in printed}
        assert len(lines) == len(printed) and self.ledger.items() <= lines.items(), "a payment run has changed"
        self.ledger = lines

    def _send_a_next_book(self):
        """It has the old terms, so each correction has the night checked again, and it ends with breaks."""
        rows = self._sent_rows[: len(self._sent_rows) // 20]
        self._send_rows(
            [(a, size, series.model_copy(update={"business_date": build.EX_DAY}), 0) for a, size, series, _ in rows]
        )

    def _pay_a_past_night(self):
        share = build.isin(999)
        event = build.event(event_id="PAST", isin=share, last_cum_date=PAST, effective_date=date(2024, 3, 6))
        self._past_book = [build.position(account=f"P{n}", business_date=PAST, underlying=share) for n in range(30)]
        self._send(event, build.close(date=PAST, isin=share), *self._past_book)
        self._settle()
        self._past_results = {topic: dict(standing) for topic, standing in self.reader.standing.items()}
        self._past_ends = self.kafka.log.ends(self.kafka.partitioning.of("positions"))

    def _output_ends(self):
        return self.kafka.log.ends(partition for topic in HEADS for partition in self.kafka.partitioning.of(topic))

    def _settle(self):
        """Waits until the group is idle, all is approved and the reader has it all. A long stall needs an alarm."""
        last, since, deadline = None, time.monotonic(), time.monotonic() + 900
        while True:
            self._check_members()
            with suppress(ExdateError):
                progress = Progress.read(self.kafka.log, self.kafka.log.last_committed)
                if progress.is_idle:
                    if not self._has_pending():
                        break
                    time.sleep(1)  # The operator shares this process.
                if (now := (progress.committed(), self.operator.alarms.total())) != last:
                    last, since = now, time.monotonic()
            stalled = time.monotonic() - since
            if stalled > 30 > self._stalled:
                self.operator.describe_the_group()
            self._stalled, self.longest_stall = stalled, max(stalled, self.longest_stall)
            assert stalled < MOST_STALL_SECONDS, f"a stall with no alarm, at {last}"
            assert time.monotonic() < deadline, "the group never became idle"
            time.sleep(0.3)
        self._await_the_reader()

    def _await_the_reader(self):
        ends = self._output_ends()
        wait_for(lambda: all(self.reader.reached.get(p, 0) >= end for p, end in ends.items()), "the reader", 300)

    def _has_pending(self):
        overview = Overview(self.kafka.log, WIRE)
        status, history = overview.status(datetime.now(UTC)), overview.history
        is_unreleased = any(key in history.approvable(history.group(key)) for key in history.versions)
        return not status.progress.is_idle or is_unreleased or any(each.awaits_approval for each in status.events)

    def _correct_something(self):
        random, share, revision = self.random, self.random.randrange(EVENTS), self._next_revision()
        match random.choice(["close", "revise", "withdraw", "move", "stale", "restate", "resend"]):
            case "close":
                self._send(self.book.closes(self._price(), revision=revision)[share])
            case "revise":
                self._send(self.book.announcements(amount=str(random.randrange(2, 30)), revision=revision)[share])
            case "withdraw":
                self._send(self.book.announcements(withdrawn=True, revision=revision)[share])
            case "move":
                event = self.book.announcements(revision=revision)[share]
                self._send(event.model_copy(update={"effective_date": date(2024, 6, 19)}))
            case "stale":
                self._send(self.book.announcements(amount="5", revision=0)[share])
            case "restate":
                rows = random.sample(self._sent_rows, 200)
                self._send_rows([(a, (random.choice([0, 7, 90]), 0, revision), series, 0) for a, _, series, _ in rows])
            case "resend":
                self._send_rows(self._sent_rows[-20_000:])

    def _price(self):
        return f"{self.random.randrange(90, 200)}.25"

    def _next_revision(self):
        self._revision += 1
        return self._revision

    def _send(self, *inputs):
        self._patiently(self.kafka.send, *inputs)

    def _send_rows(self, rows):
        self._sent_rows += rows
        self._patiently(lambda: self.kafka.feed.publish("positions", position_records(rows, WIRE)))

    @staticmethod
    def _patiently(send, *inputs):
        """An upstream system sends again until it gets an answer."""
        for _ in range(10):
            with suppress(ExdateError, KafkaException):
                return send(*inputs)
            time.sleep(2)
        return send(*inputs)

    def _start(self, slot, more=None):
        size = self.book.positions // 100
        options = "--instance", f"member-{slot}", "--batch-size", size
        self.members[slot] = self.kafka.start(*options, properties=IMPATIENT | (more or {}))

    def _check_members(self):
        for slot, member in self.members.items():
            if member.process.poll() is not None:
                log = member.log_file.read_text()
                # A member that starts while its broker is away exits, and whatever runs it starts it again.
                assert '"started"' not in log and "Traceback" not in log, log[-3000:]
                self._start(slot)
            with suppress(psutil.Error):
                self.peak = max(self.peak, psutil.Process(member.process.pid).memory_info().rss)


def chaos(seed, *, brokers, positions, faults):
    """The logs of a run that fails or stalls are kept under build/chaos."""
    with LocalCluster(brokers) as cluster, tempfile.TemporaryDirectory() as name:
        folder, verdict = Path(name), None
        try:
            with closing(Storm(cluster, folder, seed, positions)) as storm:
                storm.run(faults)
                results = expected_results(*storm.latest_inputs())
                counts = compare(storm.reader, results)
                counts["wrong"] += storm.nights_that_differ()
                if storm.needs_approval:
                    counts += compare_postings(storm.ledger.values(), results)
                verdict = Verdict(
                    storm.faults + storm.operator.alarms,
                    counts,
                    storm.reader.records,
                    storm.audit(),
                    storm.peak >> 20,
                    storm.longest_stall,
                )
                return verdict
        finally:
            if not (verdict and verdict.passed) or verdict.longest_stall > 60:
                kept = ROOT / "build" / "chaos" / f"seed-{seed}-{folder.name}"
                shutil.copytree(folder, kept)
                for log in cluster.folder.glob("*.log"):
                    shutil.copy(log, kept / f"broker-{log.name}")
                print(f"seed {seed} failed or stalled; its logs are in {kept}", file=sys.stderr)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    for name, default in (("brokers", 3), ("positions", 200_000), ("faults", 50)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options, passed = vars(parser.parse_args()), True
    for seed in options.pop("seeds"):
        started = time.monotonic()
        verdict = chaos(seed, **options)
        counts, passed = verdict.counts, passed and verdict.passed
        kinds = ", ".join(f"{count} {kind}" for kind, count in sorted(verdict.faults.items()))
        audit = "clean" if verdict.audit["clean"] else verdict.audit["differences"][:5]
        print(
            f"seed {seed}: {counts['lost']} lost, {counts['duplicated']} duplicated, {counts['wrong']} wrong; "
            f"audit {audit}"
        )
        print(f"  {verdict.faults.total()} faults: {kinds}")
        seconds = time.monotonic() - started
        print(
            f"  {verdict.records:,} records read; largest member {verdict.peak_megabytes} MB; "
            f"longest stall {verdict.longest_stall:.0f} s; {seconds:.0f} s",
            flush=True,
        )
    return not passed


if __name__ == "__main__":
    with stopped_by_sigterm():
        sys.exit(main())

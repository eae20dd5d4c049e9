"""The benchmark: exdate beside its baselines, on one real broker, with every guarantee on."""

import argparse
import compileall
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import closing, contextmanager
from datetime import timedelta
from functools import partial
from pathlib import Path
from urllib.request import urlopen

import psutil

from benchmarks import controls, desk, measure, mornings
from benchmarks.measure import BASELINES, Run, middle, spread
from exdate.engine.calendars import next_trading_day
from exdate.producers.feed import order_records, position_records
from exdate.schemas.avro_schemas import write_avro
from tests.support import build, firm, layouts
from tests.support.brokers import NO_BROKER, LocalCluster, any_broker, stopped_by_sigterm
from tests.support.deployment import EXDATE, Deployment
from tests.support.java import ROOT, dependencies, free_port, has_java
from tests.support.large_book import LargeBook
from tests.support.streams import WIRE

RATIO = "0.86040721"


def our_records(rows):
    return position_records(rows, WIRE)


class Bench:
    def __init__(self, servers, folder, repeats, divisor):
        self.servers, self.folder, self.repeats = servers, Path(folder), range(repeats)
        self.sized = lambda number: number // divisor
        self.runs, self.records, self.verdicts = defaultdict(list), {}, []
        (self.folder / "firm.avsc").write_text(json.dumps(firm.SCHEMA))
        self.with_firm = "--writer-schemas", self.folder / "firm.avsc"

    @contextmanager
    def topics(self, book=None, records=our_records):
        with closing(Deployment(self.servers, self.folder)) as kafka:
            if book:
                kafka.send(*book.announcements(), *book.closes())
                kafka.feed.publish("positions", records(book.rows))
            yield kafka

    def note(self, name, run, records=0):
        self.runs[name].append(run)
        self.records[name] = records
        print(f"  {name}: {run.seconds:.2f} s", file=sys.stderr, flush=True)

    def ratio(self, name, other):
        return middle(self.runs[name]) / middle(self.runs[other])

    def judge(self, work, target, result, met):
        self.verdicts.append((work, target, result, "yes" if met else "NO"))

    def within(self, work, name, other, limit):
        self.judge(work, f"{limit}× {other}", f"{self.ratio(name, other):.2f}×", self.ratio(name, other) <= limit)

    def race(self, label, book, baselines):
        """The baselines read the very topic that exdate has just read, and must publish the same figures."""
        for repeat in self.repeats:
            with self.topics(book) as kafka:
                run = measure.member(kafka)
                self.note(f"{label}: exdate", run, book.positions)
                ours = measure.checksums(kafka)
                assert {count for count, _ in ours.values()} == {book.positions}
                for name in baselines:
                    with self.topics() as target:
                        start = partial(subprocess.Popen, self.baseline(name, book, kafka, target))
                        self.note(
                            f"{label}: {name}",
                            measure.start_to_last_commit(start, kafka, target),
                            book.positions,
                        )
                        if not repeat:
                            theirs = measure.checksums(target, decoded=name != "bare copy")
                            assert theirs == (
                                ours if name != "bare copy" else dict.fromkeys(ours, (book.positions, 0))
                            ), name
                if label == "million":
                    self.note(
                        "million: audit", measure.whole_command([*EXDATE, "audit"], kafka.environment), book.positions
                    )

    def baseline(self, name, book, source, target):
        prefixes = source.connection.prefix, target.connection.prefix
        if name != "Kafka Streams":
            return [*BASELINES, "copy", self.servers, *prefixes]
        jars = f"{dependencies(ROOT / 'benchmarks/streams/pom.xml')}/*"
        subprocess.run(["javac", "-cp", jars, "-d", self.folder, ROOT / "benchmarks/streams/Adjuster.java"], check=True)
        java = ["java", "-Xms1g", "-Xmx1g", "-XX:+UseParallelGC", "-cp", f"{jars}{os.pathsep}{self.folder}", "Adjuster"]
        event_id = book.announcements()[0].event_id
        return [*java, self.servers, f"{prefixes[0]}positions", prefixes[1], ROOT / "schemas/avro", event_id, RATIO]

    def million(self):
        self.beside_streams("million", LargeBook(self.sized(1_000_000), self.sized(5000), 1), 1.5, ["bare copy"])

    def firm_schema(self):
        book, sums = LargeBook(self.sized(400_000), self.sized(2000), 1), []
        for _ in self.repeats:
            for name, records in (("our schema", our_records), ("a firm's schema", firm.position_records)):
                with self.topics(book, records) as kafka:
                    self.note(f"400,000: {name}", measure.member(kafka, *self.with_firm), book.positions)
                    sums.append(measure.checksums(kafka))
        assert all(each == sums[0] for each in sums)
        self.within("400,000 in a firm's schema", "400,000: a firm's schema", "400,000: our schema", 1.25)

    def many_series(self):
        self.beside_streams("100,000 series", LargeBook(self.sized(400_000), self.sized(100_000), 1), 1.5)

    def many_accounts(self):
        book = LargeBook(self.sized(1_000_000), self.sized(100_000), 1, accounts=self.sized(500_000))
        self.beside_streams("100,000 series, 500,000 accounts", book, 1.25)

    def beside_streams(self, label, book, target, baselines=()):
        self.race(label, book, [*baselines, "Kafka Streams"] if has_java() else baselines)
        work = f"{book.positions:,} positions, {book.series:,} series, {book.accounts:,} accounts"
        if has_java():
            rate = self.ratio(f"{label}: Kafka Streams", f"{label}: exdate")
            self.judge(work, f"{target}× Kafka Streams' rate", f"{rate:.2f}×", rate >= target)
        peak = middle(self.runs[f"{label}: exdate"], "megabytes")
        self.judge(work, "under 400 MB", f"{peak:.0f} MB", peak < 400)

    def files(self):
        book, path = LargeBook(self.sized(1_000_000), self.sized(5000), 1), self.folder / "book.csv"
        book.write_csv(path)
        events, prices = self.folder / "events.json", self.folder / "prices.csv"
        events.write_text(book.announcements()[0].model_dump_json())
        prices.write_text(f"date,isin,market,close,currency\n{build.CUM_DAY},{build.isin(0)},XETR,136.54,EUR\n")
        adjust = ["adjust", "--events", events, "--prices", prices, "--positions", path, "--out", self.folder / "out"]
        for _ in self.repeats:
            self.note(
                "csv copy", measure.whole_command([*BASELINES, "csv", path, self.folder / "copy.csv"]), book.positions
            )
            self.note("adjust", measure.whole_command([*EXDATE, *adjust]), book.positions)
            assert (self.folder / "out/payments.csv").read_bytes().count(b"\n") == book.positions + 1
            with self.topics() as kafka:
                run = measure.whole_command([*EXDATE, "publish", "positions", path], kafka.environment)
                self.note("publish", run, book.positions)
        for command in ("adjust", "publish"):
            self.within(f"`{command}` on the million", command, "csv copy", 5)

    def verify(self):
        """Two books of a million positions, and two of NSE's whole market."""
        book = LargeBook(self.sized(1_000_000), self.sized(5000), 1)
        first, second, events, prices = (self.folder / name for name in ("a.csv", "b.csv", "events.json", "prices.csv"))
        book.write_csv(first)
        events.write_text(book.announcements()[0].model_dump_json())
        prices.write_text(f"date,isin,market,close,currency\n{build.CUM_DAY},{build.isin(0)},XETR,136.54,EUR\n")
        inputs = ["--events", events, "--prices", prices, "--positions", first]
        for _ in self.repeats:
            run = measure.whole_command([*EXDATE, "adjust", *inputs, "--out", self.folder / "out"])
            self.note("adjust, beside verify", run, book.positions)
            mornings.write_traded_book(self.folder / "out/positions.csv", second)
            self.note("verify", measure.whole_command([*EXDATE, "verify", *inputs, "--next", second]), book.positions)
        self.within("`verify` on two books of a million", "verify", "adjust, beside verify", 2.5)
        peak = middle(self.runs["verify"], "megabytes")
        self.judge("`verify` on two books of a million", "under 500 MB", f"{peak:.0f} MB", peak < 500)
        series = self.sized(35_000)
        first, second = (mornings.nse_market(self.folder, day, series) for day in ("2026-06-16", "2026-06-17"))
        for _ in self.repeats:
            run = measure.whole_command([*EXDATE, "verify", "--positions", first, "--next", second])
            self.note("verify NSE's market", run, series)
        seconds = middle(self.runs["verify NSE's market"])
        self.judge("`verify` on NSE's whole market", "under 5 s", f"{seconds:.2f} s", seconds < 5)

    def layouts(self):
        """The same million at Eurex, whose margin estimator knows no other venue."""
        book = LargeBook(self.sized(1_000_000), self.sized(5000), 1, venue="XEUR")
        events, prices = self.folder / "events.json", self.folder / "prices.csv"
        events.write_text(book.announcements()[0].model_dump_json())
        prices.write_text(f"date,isin,market,close,currency\n{build.CUM_DAY},{build.isin(0)},XETR,136.54,EUR\n")
        adjust = [
            *EXDATE,
            "adjust",
            "--events",
            events,
            "--prices",
            prices,
            "--out",
            self.folder / "out",
            "--positions",
        ]
        names, results = [name for name in (*layouts.WITH_TERMS, *layouts.WITHOUT_TERMS) if "XML" not in name], set()
        for name in ("exdate", *names):
            arguments = layouts.arguments(name, book.rows, self.folder)
            for _ in self.repeats:
                self.note(f"layout {name}", measure.whole_command([*adjust, *arguments]), book.positions)
            results.add(hash((self.folder / "out/positions.csv").read_bytes()))
        assert len(results) == 1, "the layouts gave different results"
        slowest = max(names, key=lambda name: middle(self.runs[f"layout {name}"]))
        self.within(f"`adjust` in the slowest CSV layout, {slowest}", f"layout {slowest}", "layout exdate", 1.5)

    def tenfold(self):
        books = {"small book": LargeBook(self.sized(100_000), self.sized(500), 20)}
        books["tenfold book"] = LargeBook(self.sized(1_000_000), self.sized(5000), 200)
        for _ in self.repeats:
            for name, book in books.items():
                with self.topics(book) as kafka:
                    self.note(name, measure.member(kafka), book.positions)
        self.within("Ten times the positions and events", "tenfold book", "small book", 12)

    def night(self):
        kinds = {
            "night": {},
            "night in a firm's schema": {"records": firm.position_records},
            "night with 500,000 accounts": {"accounts": 500_000},
        }
        for name, how in kinds.items():
            night = Night(self, **how)
            for _ in self.repeats:
                with self.topics() as kafka:
                    starts = night.publish(kafka, build.CUM_DAY)
                    self.note(f"{name}: bare read", measure.bare_read(kafka, starts), night.size)
                    run = measure.member(kafka, *self.with_firm, topics=("positions", "orders"))
                    self.note(f"{name}: exdate", run, night.size)
                    assert measure.checksums(kafka, decoded=False)["payments"][0] == night.book.positions // 100
        self.within("A night with 500,000 accounts", "night with 500,000 accounts: exdate", "night: exdate", 1.5)

    def month(self):
        """One member lives through 30 nights. Then the last night's close is corrected, before and after a restart."""
        night, day, sizes = Night(self), build.CUM_DAY - timedelta(1), []
        with self.topics() as kafka:
            member = kafka.start(properties={})
            for _ in range(30):
                starts = night.publish(kafka, day := next_trading_day(day, "ECB"))
                kafka.wait_until_idle(300)
                sizes.append(psutil.Process(member.process.pid).memory_info().rss / 2**20)
            early, late = max(sizes[5:15]), max(sizes[20:])
            self.judge(
                "Memory over 30 nights",
                "flat",
                f"{early:.0f} MB in nights 6–15, {late:.0f} MB in 21–30",
                late < 1.1 * early,
            )
            starts = {partition: start for partition, start in starts.items() if partition.topic == "positions"}
            for repeat in self.repeats:
                self.note("day's bare read", measure.bare_read(kafka, starts), night.book.positions)
                self.note("close corrected", night.correct(kafka, member, day, 2 * repeat + 1))
                member.stop()
                member = kafka.start("--metrics-port", port := free_port(), properties={})
                member.wait_for("assigned")
                time.sleep(3)
                before = measure.usage(member.process)[0]
                time.sleep(10)
                self.note(
                    "idle for 10 s",
                    Run(10, measure.usage(member.process)[0] - before, measure.usage(member.process)[1]),
                )
                with urlopen(f"http://127.0.0.1:{port}/metrics", timeout=5) as answer:
                    reread = float(answer.read().split(b"\nexdate_records_reread_total ")[1].split()[0])
                self.note("close corrected after a restart", night.correct(kafka, member, day, 2 * repeat + 2))
        for name in ("close corrected", "close corrected after a restart"):
            self.within(f"{name.capitalize()}, 29 earlier days in the topic", name, "day's bare read", 3)
        self.judge("Restart with nothing to do", "no re-read", f"{reread:.0f} records re-read", not reread)
        idle = middle(self.runs["idle for 10 s"], "cpu") * 10
        self.judge("An idle member", "next to no CPU", f"{idle:.1f}% of a core", idle < 3)

    def console(self):
        """A million positions that wait for a corrected close to be approved, after 10,000 past events."""
        book, past = LargeBook(self.sized(1_000_000), self.sized(5000), 1), []
        for number in range(self.sized(10_000)):
            day, share = build.CUM_DAY - timedelta(7 + number // 10), build.isin(1000 + number)
            dates = {"last_cum_date": day, "effective_date": day + timedelta(1), "products": {f"Q{number}": "option"}}
            held = build.position(business_date=day, underlying=share, product=f"Q{number}")
            past += [build.event(event_id=f"Q{number}", isin=share, **dates), build.close(date=day, isin=share), held]
        with self.topics() as kafka:
            kafka.work(*past).send(*book.announcements(), *book.closes())
            kafka.feed.publish("positions", our_records(book.rows))
            kafka.work().exdate("topics", "create", "--require-approval")
            kafka.work(*book.closes("140", revision=1))
            process, address = kafka.console()
            event = f"venue=XEUE&id={book.announcements()[0].event_id}"
            paths = {"tonight": "", "event": f"event?{event}", "exceptions": "exceptions", "search": "events?q=q99"}
            paths |= {"cash as CSV": f"event/cash.csv?{event}", "account": f"account?{event}&account=ACC000007"}
            for name, path in paths.items():
                for kind in ("first", *["warm"] * len(self.repeats)):
                    started = time.monotonic()
                    with urlopen(address + path, timeout=300) as answer:
                        assert answer.read()
                    self.note(f"console, {name}: {kind}", Run(time.monotonic() - started))
            slowest = max(middle(self.runs[f"console, {name}: warm"]) for name in paths)
            self.judge("The console's slowest page, once warm", "within 1 s", f"{slowest:.2f} s", slowest <= 1)
            peak = measure.usage(process)[1]
            self.judge("The console's memory", "under 400 MB", f"{peak:.0f} MB", peak < 400)

    payment_run = controls.payment_run
    night_check = controls.night_check
    wide_product = controls.wide_product
    action_list = desk.action_list
    statements = desk.statements

    def planning(self):
        for count in (self.sized(1000), self.sized(10_000)):
            book = LargeBook(2, 1, count)
            for _ in self.repeats:
                with self.topics() as kafka:
                    kafka.work(*book.announcements()).send(*book.closes())
                    run = measure.whole_command([*EXDATE, "run", "--until-idle"], kafka.environment)
                    self.note(f"closes for {count:,} waiting events", run, count)
        few, many = (f"closes for {self.sized(count):,} waiting events" for count in (1000, 10_000))
        self.within("Planning ten times the events", many, few, 12)

    def print(self):
        print(f"\n{os.cpu_count()} cores, Python {platform.python_version()}; median (range) of {len(self.repeats)}\n")
        print("| Run | Seconds | Records/s | CPU seconds | Peak MB |\n|---|--:|--:|--:|--:|")
        for name, runs in self.runs.items():
            rate = spread((self.records[name] / run.seconds for run in runs), ",.0f") if self.records[name] else ""
            used = [spread((run.cpu for run in runs), ".1f"), spread((run.megabytes for run in runs), ".0f")]
            print(
                "|",
                " | ".join(
                    [
                        name,
                        spread((run.seconds for run in runs), ".2f"),
                        rate,
                        *(used if runs[0].megabytes else ["", ""]),
                    ]
                ),
                "|",
            )
        print("\n| Work | Target | Result | Met |\n|---|---|---|---|")
        for verdict in self.verdicts:
            print("|", " | ".join(verdict), "|")


class Night:
    """2,000,000 positions in 100,000 series, 1% of them affected by 20 events, and 100,000 orders."""

    def __init__(self, bench, records=our_records, accounts=20_000):
        self.book = LargeBook(bench.sized(2_000_000), bench.sized(100_000), 20, shares=2000, accounts=accounts)
        orders = self.book.orders(bench.sized(100_000))
        self._records = {
            "positions": list(records(self.book.rows)),
            "orders": list(order_records(orders, WIRE)),
        }
        self.size = sum(map(len, self._records.values()))

    def publish(self, kafka, day):
        """The same book under another date. Returns where it starts."""
        starts = kafka.log.ends(partition for topic in self._records for partition in kafka.partitioning.of(topic))
        kafka.send(*self.book.announcements(next_trading_day(day, "ECB")), *self.book.closes(date=day))
        old, new = (write_avro("int", each.toordinal() - 719163) + b"\x08XEUE" for each in (build.CUM_DAY, day))
        for topic, records in self._records.items():
            kafka.feed.publish(topic, ((key, value.replace(old, new)) for key, value in records))
        return starts

    def correct(self, kafka, member, day, revision):
        """From sending the closes until the member logs its last payment."""
        seen, started, before = len(member.events()), time.time(), measure.usage(member.process)[0]
        kafka.send(*self.book.closes(f"{140 + revision}.54", date=day, revision=revision))
        kafka.wait_until_idle(300)
        paying = [line for line in member.events()[seen:] if "payments" in line.get("records", ())]
        assert sum(line["records"]["payments"] for line in paying) > 0.02 * self.book.positions * 0.9
        cpu, peak = measure.usage(member.process)
        return Run(measure.time_of(paying[-1]) - started, cpu - before, peak)


PARTS = (
    "million",
    "firm_schema",
    "many_series",
    "many_accounts",
    "files",
    "verify",
    "layouts",
    "tenfold",
    "night",
    "month",
    "payment_run",
    "night_check",
    "wide_product",
    "action_list",
    "statements",
    "planning",
    "console",
)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--divide", type=int, default=1, help="make every book this many times smaller")
    options = parser.parse_args()
    # An installed copy has its bytecode, and a checkout may not: PYTHONDONTWRITEBYTECODE is common in containers.
    for package in ("cli", "console", "consumers", "engine", "files", "notices", "package", "producers", "schemas"):
        compileall.compile_dir(ROOT / package, quiet=1)
    broker = LocalCluster(jvm=["-Xmx1g", "-XX:+UseParallelGC"]) if has_java() else any_broker() or sys.exit(NO_BROKER)
    with broker, tempfile.TemporaryDirectory() as folder:
        bench = Bench(broker.servers, folder, options.repeats, options.divide)
        try:
            for part in options.only:
                getattr(bench, part)()
        finally:
            bench.print()


if __name__ == "__main__":
    with stopped_by_sigterm():
        main()

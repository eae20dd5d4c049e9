"""What the controls cost: making a large payment run, and checking a night."""

import json
import time
from decimal import Decimal
from random import Random

from benchmarks import measure
from benchmarks.measure import Run, middle
from exdate.engine import Schedule, plan
from exdate.engine.schedule import outcome_of
from exdate.producers.feed import position_records
from exdate.schemas.position import Series
from tests.support.build import SHARE
from tests.support.deployment import EXDATE
from tests.support.large_book import COLUMNS, LargeBook
from tests.support.streams import WIRE

TRADED = 0.05
"""The share of positions that are closed, resized or passed to another account by the next day."""


def payment_run(bench):
    """One position for each account, approved before the book comes, so that paying and posting are timed apart."""
    size = bench.sized(500_000)
    book = LargeBook(size, bench.sized(5000), 1)
    rows = [(f"ACC{number:07d}", *row[1:]) for number, row in enumerate(book.rows)]
    for _ in bench.repeats:
        with bench.topics() as kafka:
            kafka.exdate("topics", "create", "--require-approval")
            _approve(bench, kafka.work(*book.announcements(), *book.closes()))
            kafka.work().feed.publish("positions", position_records(rows, WIRE))
            member = kafka.start(properties={})
            started = measure.time_of(member.wait_for("assigned"))
            kafka.wait_until_idle(300)
            bench.note("run: paying", Run(_last_commit(member, "payments") - started), size)
            approved = _approve(bench, kafka, "run: approve")
            kafka.wait_until_idle(300)
            bench.note(
                "run: making it", Run(_last_commit(member, "postings") - approved, *measure.usage(member.process)), size
            )
            assert sum(each.get("records", {}).get("postings", 0) for each in member.events()) == size
            bench.note("run: postings", measure.whole_command([*EXDATE, "postings"], kafka.environment), size)
    work = f"A run of {size:,} lines"
    bench.within(work, "run: making it", "run: paying", 1)
    _under_400_mb(bench, work, "run: making it")


def night_check(bench):
    """The first book is paid with the second waiting behind it, and with a second that makes no night."""
    book = LargeBook(bench.sized(1_000_000), bench.sized(5000), 1)
    first = list(position_records(book.rows, WIRE))
    days = {"check": book.announcements()[0].effective_date, "no check": book.all_series[0].expiry}
    second = {name: list(position_records(_next_book(book, day), WIRE)) for name, day in days.items()}
    for _ in bench.repeats:
        for name in days:
            with bench.topics() as kafka:
                kafka.send(*book.announcements(), *book.closes())
                for records in (first, second[name]):
                    kafka.feed.publish("positions", records)
                member = kafka.start(properties={})
                started = measure.time_of(member.wait_for("assigned"))
                kafka.wait_until_idle(600)
                bench.note(f"{name}: payments", Run(_last_commit(member, "payments") - started), book.positions)
                if name == "check":
                    checked = member.wait_for("checked")
                    assert checked["state"] == "confirmed", checked
                    seconds = measure.time_of(checked) - measure.time_of(member.wait_for("checking"))
                    bench.note("check", Run(seconds, *measure.usage(member.process)), 2 * book.positions)
                member.stop()
        with bench.topics(book) as kafka:
            bench.note("one book", measure.member(kafka), book.positions)
    work = f"Two books of {book.positions:,}"
    bench.within(f"{work}: the payments", "check: payments", "no check: payments", 1.1)
    bench.within(f"{work}: the check", "check", "one book", 2)
    _under_400_mb(bench, work, "check")


def wide_product(bench):
    """`verify` on one product of 1,116 series. The next day has 627 others, so every move is tried."""
    random = Random(3)
    series = [
        (kind, month, strike) for kind in ("call", "put") for month in range(1, 10) for strike in range(400, 710, 5)
    ]
    command = [*EXDATE, "verify"]
    for name, day, some, fall in (
        ("positions", 11, series, 0),
        ("next", 12, random.sample(series, 627), Decimal("15.15")),
    ):
        whose, terms = f"2024-06-{day},MARKET,OPRA,ABC", f"0,100,{SHARE},USD"
        rows = [
            f"{whose},{kind},2025-{month:02d}-17,{strike - fall},{terms},{random.randint(1, 900)},0,"
            for kind, month, strike in some
        ]
        (bench.folder / f"wide-{name}.csv").write_text("\n".join([COLUMNS, *rows]))
        command += f"--{name}", bench.folder / f"wide-{name}.csv"
    for _ in bench.repeats:
        bench.note("verify: a wide product", measure.whole_command(command), len(series))


def _next_book(book, day):
    schedule = Schedule(plan(book.announcements(), book.closes()))
    adjusted = {}
    for series in book.all_series:
        (leg,) = outcome_of(schedule, series).legs
        adjusted[id(series)] = Series(**leg.series.terms() | {"business_date": day})
    random = Random(2)
    for number, (account, (long, short, _), series, line) in enumerate(book.rows):
        trade = random.choice(["close", "resize", "pass on"]) if random.random() < TRADED else ""
        if trade != "close":
            holder = f"NEW{number}" if trade == "pass on" else account
            yield holder, (long + (trade == "resize"), short, 0), adjusted[id(series)], line


def _approve(bench, kafka, name=None):
    """Gives the time at which the command ended."""
    (event,) = json.loads(kafka.exdate("status", "--json", code=None).stdout)["events"]
    command = [*EXDATE, "approve", "--event", event["event_id"], "--digest", event["digest"], "--by", "Ann"]
    run = measure.whole_command(command, kafka.environment)
    if name:
        bench.note(name, run)
    return time.time()


def _last_commit(member, topic):
    return max(measure.time_of(line) for line in member.events() if topic in line.get("records", ()))


def _under_400_mb(bench, work, name):
    peak = middle(bench.runs[name], "megabytes")
    bench.judge(work, "under 400 MB", f"{peak:.0f} MB", peak < 400)

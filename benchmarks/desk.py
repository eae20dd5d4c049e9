"""The work of the weeks before an event: reading an exchange's list, and telling the clients."""

from datetime import date, timedelta
from random import Random

from benchmarks import measure
from benchmarks.measure import middle
from exdate.producers.feed import position_records
from tests.support import build
from tests.support.deployment import EXDATE
from tests.support.large_book import COLUMNS, LargeBook
from tests.support.streams import WIRE

PURPOSES = (
    *["Annual General Meeting"] * 8,
    *["Annual General Meeting/Dividend - Rs {n}.50 Per Share", "Interim Dividend - Rs {n} Per Share"] * 5,
    "Bonus {n}:1",
    "Rights 1:{n} @ Premium Rs 90/-",
)
SHARES, NAMED_SHARES = 2200, 220


def action_list(bench):
    """Twenty years of a made-up market, of which a tenth of the shares are named. The time is all of `adjust`'s."""
    rows, random = bench.sized(44_000), Random(1)
    lines = ["SYMBOL,COMPANY NAME,SERIES,PURPOSE,FACE VALUE,EX-DATE,RECORD DATE"]
    for number in range(rows):
        day = date(2005, 1, 4) + timedelta(364 * (number // SHARES) + 7 * random.randrange(40))
        purpose = random.choice(PURPOSES).format(n=random.randint(1, 40))
        lines.append(f"S{number % SHARES},A Company,EQ,{purpose},10,{day:%d-%b-%Y},-")
    texts = {
        "events": lines,
        "reference": ["ticker,isin", *(f"S{number},{build.isin(number)}" for number in range(NAMED_SHARES))],
        "positions": [COLUMNS, f"2025-06-02,A,XNSE,S1,call,2025-06-26,100,0,500,{build.isin(1)},INR,1,0,5"],
    }
    command = [*EXDATE, "adjust", "--out", bench.folder / "listed"]
    for name, text in texts.items():
        (bench.folder / f"list-{name}.csv").write_text("\n".join(text))
        command += f"--{name}", bench.folder / f"list-{name}.csv"
    for _ in bench.repeats:
        bench.note("a list", measure.whole_command(command), rows)
    _under(bench, f"A list of {rows:,} rows", "a list", 10)


def statements(bench):
    """Five positions for each account, two weeks before the event and then on its night."""
    accounts = bench.sized(10_000)
    book = LargeBook(5 * accounts, 500, 1)
    (event,) = book.announcements()
    earlier = {"business_date": book.all_series[0].business_date - timedelta(14)}
    early = {id(series): series.model_copy(update=earlier) for series in book.all_series}
    rows = [(f"ACC{number % accounts:06d}", *row[1:]) for number, row in enumerate(book.rows)]
    books = {
        "advance notices": [(name, size, early[id(series)], line) for name, size, series, line in rows],
        "statements": rows,
    }
    with bench.topics() as kafka:
        kafka.send(event, *book.closes())
        for name, some in books.items():
            kafka.feed.publish("positions", position_records(some, WIRE))
            command = [*EXDATE, "statements", "--event", event.event_id, "--out", bench.folder / "pages"]
            for _ in bench.repeats:
                bench.note(name, measure.whole_command(command, kafka.work().environment), accounts)
            _under(bench, f"{accounts:,} {name}", name, 60)


def _under(bench, work, name, seconds):
    took = middle(bench.runs[name], "seconds")
    bench.judge(work, f"under {seconds} s", f"{took:.1f} s", took < seconds)

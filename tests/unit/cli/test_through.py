from collections import Counter
from datetime import date
from decimal import Decimal
from random import Random

import pytest

from exdate.engine.calendars import next_trading_day
from tests.support import build
from tests.support.large_book import COLUMNS
from tests.truth.world import KINDS, action_of

TERMS = [name for name in COLUMNS.split(",") if name != "settlement_price"]


def chain_of(random, days):
    """Events on one share, each of which names the root and the ISIN that the last has left."""
    venue = random.choice(["XEUE", "XEUR", "OPRA"])
    events, share, root = [], build.SHARE, "OPT"
    for number, day in enumerate(days[1:]):
        if random.random() < 0.25:
            continue
        kind = random.choice([each for each in KINDS if (each, venue) != ("rights_issue", "OPRA")])
        action = action_of(kind, venue, random) | ({"isin": build.isin(50 + number)} if kind == "spin_off" else {})
        new_share = build.isin(10 + number) if kind == "reverse_split" else None
        rename = {root: f"OP{number}X"} if random.random() < 0.4 else {}
        about = {"venue": venue, "isin": share, "products": {root: "option"}, "effective_date": day}
        events.append(build.event(action, event_id=f"E{number}", new_isin=new_share, rename=rename, **about))
        share, root = new_share or share, rename.get(root, root)
    return venue, events


@pytest.mark.parametrize("seed", range(25))
def test_one_run_equals_the_full_book_night_by_night(exdate, rows_of, tmp_path, seed):
    random, days = Random(seed), [date(2026, 6, 10)]
    while len(days) < 5:
        days.append(next_trading_day(days[-1], "ECB"))
    venue, events = chain_of(random, days)
    currency = "USD" if venue == "OPRA" else "EUR"
    (tmp_path / "events").write_text("\n".join(each.model_dump_json() for each in events or [build.event()]))
    closes = [f"{day},{share},XETR,40.1,{currency}" for day in days for share in sorted({each.isin for each in events})]
    (tmp_path / "prices").write_text("\n".join(["date,isin,market,close,currency", *closes]))
    start = [
        f"{days[0]},{account},{venue},OPT,put,{expiry},{strike},0,100,{build.SHARE},{currency},{long},3,1.37"
        for account, long in (("A", random.randint(1, 99)), ("B", 0))
        for expiry in ("2026-06-12", "2027-12-17")
        for strike in (36, "40.01", "40.02")
    ]
    prices = ["date,product,kind,expiry,strike,version,settlement_price"]

    def adjust(book, *options):
        (tmp_path / "book").write_text("\n".join([COLUMNS, *book]))
        inputs = "--events", tmp_path / "events", "--prices", tmp_path / "prices", "--positions", tmp_path / "book"
        assert exdate("adjust", *inputs, "--full-book", "--out", tmp_path / "out", *options).code < 2
        cash = Counter()
        for row in rows_of(tmp_path / "out/payments.csv"):
            cash[row["event_id"], row["account"]] += Decimal(row["amount"])
        return rows_of(tmp_path / "out/positions.csv"), cash

    book, paid = start, Counter()
    for day in days[1:]:
        rows, cash = adjust(book)
        paid.update(cash)
        book = [",".join([*(row[name] for name in TERMS), f"{day.day}.25"]) for row in rows]
        prices += sorted(
            {f"{day},{r['product']},put,{r['expiry']},{r['strike']},{r['version']},{day.day}.25" for r in rows}
        )
    (tmp_path / "reference").write_text("\n".join(prices))

    at_once, cash = adjust(start, "--through", days[-1], "--reference", tmp_path / "reference")

    assert sorted([row[name] for name in TERMS] for row in at_once) == sorted(
        [row[name] for name in TERMS] for row in rows
    )
    assert {key: amount for key, amount in cash.items() if amount} == {
        key: amount for key, amount in paid.items() if amount
    }


@pytest.fixture
def two_splits(exdate, tmp_path):
    events = [
        build.event(build.split(3, 1), venue="OPRA"),
        build.event(build.split(1, 300), venue="OPRA", event_id="E2", effective_date="2024-09-12"),
    ]
    (tmp_path / "events").write_text("\n".join(each.model_dump_json() for each in events))
    (tmp_path / "book").write_text(f"{COLUMNS}\n2024-06-11,A,OPRA,OPT,put,2027-12-17,30,0,100,{build.SHARE},USD,1,0,1")
    inputs = "--events", tmp_path / "events", "--positions", tmp_path / "book", "--out", tmp_path / "out"
    return lambda *options: exdate("adjust", *inputs, *options)


def test_shares_per_contract_do_not_drift_along_a_chain_and_the_report_shows_each_step(two_splits, rows_of, tmp_path):
    assert two_splits("--through", "2024-10-01").code == 0
    (row,) = rows_of(tmp_path / "out/positions.csv")
    assert (row["event_id"], row["deliverable"]) == ("E1+E2", "10000 shares")
    assert all(f"under {name}:" in (tmp_path / "out/report.html").read_text() for name in ("E1", "E2"))


def test_without_the_flag_it_says_that_a_later_event_would_touch_the_book(two_splits):
    assert all(word in two_splits().err for word in ("E2", "--through"))


def test_one_position_on_two_days_under_two_roots_is_never_taken_twice(exdate, rows_of, tmp_path):
    (tmp_path / "events").write_text(
        build.event({"type": "symbol_change"}, venue="OPRA", rename={"OPT": "NEW"}).model_dump_json()
    )
    rows = [
        f"{day},A,OPRA,{root},call,2024-06-21,30,0,100,{build.SHARE},USD,1,0,1"
        for day, root in (("2024-06-11", "OPT"), ("2024-06-12", "NEW"))
    ]
    (tmp_path / "book").write_text("\n".join([COLUMNS, *rows]))
    (tmp_path / "prices").write_text(f"date,isin,market,close,currency\n2024-06-21,{build.SHARE},XETR,40,USD")
    inputs = [word for name in ("events", "prices") for word in (f"--{name}", tmp_path / name)]
    inputs += ["--positions", tmp_path / "book", "--out", tmp_path / "out"]

    assert "one day's book" in exdate("adjust", *inputs, "--through", "2024-06-20").err
    assert exdate("settle", *inputs).code == 1
    assert [row["code"] for row in rows_of(tmp_path / "out/exceptions.csv")] == ["stale_position"]


def test_a_price_that_a_later_day_lacks_is_asked_for_with_its_date(exdate, tmp_path):
    (tmp_path / "events").write_text(build.event(build.split(7, 10)).model_dump_json())
    (tmp_path / "book").write_text(f"{COLUMNS}\n2024-03-01,A,XEUE,OPT,put,2027-12-17,30,0,100,{build.SHARE},EUR,1,0,1")
    inputs = "--events", tmp_path / "events", "--positions", tmp_path / "book", "--out", tmp_path / "out"
    done = exdate("adjust", *inputs, "--through", "2024-12-31")
    assert done.code == 1 and "for E1, give this series' price of 2024-06-11 in a --reference table" in done.err

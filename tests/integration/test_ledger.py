"""A firm books the payment runs with `exdate postings | psql`, on real Kafka and PostgreSQL."""

import json
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from decimal import Decimal

import pytest

from tests.integration.conftest import go_without
from tests.support import build
from tests.support.deployment import Deployment
from tests.support.servers import DATABASE, Postgres, postgres_programs

pytestmark = pytest.mark.broker
ODD_NAMES = ("=1+1", "'-x", 'a,"b";c', "Müller 株", "\\.", "NULL")
BOOK = "INSERT INTO ledger SELECT run, account, venue, event_id, value_date, currency, amount FROM exdate.take_runs()"


class Firm:
    def __init__(self, kafka, postgres):
        self.kafka, self.postgres = kafka, postgres

    def make_a_run(self, *inputs):
        shown = json.loads(self.kafka.work(*inputs).exdate("preview", "--event", "E1", "--json").stdout)
        self.kafka.exdate("approve", "--event", "E1", "--digest", shown["digest"], "--by", "Ann")
        self.kafka.work()
        return {each["account"]: Decimal(each["amount"]) for each in shown["postings"]}

    def postings(self, after=None, **environment):
        after = self.postgres.psql("-Atc", "SELECT exdate.last_booked_run()").strip() if after is None else after
        return self.kafka.exdate("postings", "--after", after, **environment).stdout

    def book(self, text):
        command = [*self.postgres.command, "-f", DATABASE / "load-postings.sql", "-c", BOOK]
        return subprocess.run(command, input=text.encode(), capture_output=True)

    def ledger(self):
        rows = self.postgres.rows("SELECT account, sum(amount) FROM ledger GROUP BY account")
        return {row["account"]: Decimal(row["sum"]) for row in rows}


@pytest.fixture
def firm(broker, tmp_path):
    if not postgres_programs():
        go_without("NO POSTGRESQL: install the postgresql package")
    with Postgres() as postgres, closing(Deployment(broker.servers, tmp_path, partitions=2)) as kafka:
        kafka.exdate("topics", "create", "--require-approval")
        for script in ("runs.sql", "runs.sql", "example/book.sql"):
            postgres.psql("-f", DATABASE / script)
        yield Firm(kafka, postgres)


def test_each_line_is_booked_once_whatever_happens_to_the_job(firm):
    assert (firm.book(firm.postings()).returncode, firm.ledger()) == (0, {})
    accounts = [*ODD_NAMES, *(f"A{number}" for number in range(3000))]
    shown = firm.make_a_run(build.event(), build.close(), *(build.position(account=each) for each in accounts))
    whole = firm.postings()
    assert shown == dict.fromkeys(accounts, Decimal("10.80"))

    half = whole.index("\n", len(whole) // 2)
    for cut in (10, half - 40, half - 3, half, half + 1, len(whole) - 2, len(whole) - 7):
        firm.book(whole[:cut])
        assert firm.ledger() == {}, "a run was booked in part"

    with ThreadPoolExecutor() as jobs:
        assert [each.stderr for each in jobs.map(firm.book, [whole] * 4)] == [b""] * 4
    assert firm.ledger() == shown

    firm.kafka.work(build.position(account="A0", long=10_000))
    assert (firm.book(firm.postings()).returncode, firm.ledger()) == (0, shown), "cash went out unseen"
    assert firm.make_a_run(build.position(account="A0", long=20)) == {"A0": Decimal("10.80")}

    prefix = f"r{firm.kafka.connection.prefix}"
    firm.kafka.exdate("replay", "--to-prefix", prefix)
    everything = firm.postings(0, EXDATE_TOPIC_PREFIX=prefix)
    assert everything == firm.postings(0)
    assert (firm.book(everything).returncode, firm.ledger()) == (0, shown | {"A0": Decimal("21.60")})

    refused = firm.book(everything.replace("10.80", "10.81", 1))
    assert refused.returncode and b"run 1 line 1 is known with other content" in refused.stderr


def test_a_run_is_not_booked_before_the_one_that_it_follows(firm):
    firm.make_a_run(build.event(), build.close(), build.position())
    firm.make_a_run(build.position(long=30))
    assert (firm.book(firm.postings(1)).returncode, firm.ledger()) == (0, {})
    assert (firm.book(firm.postings()).returncode, firm.ledger()) == (0, {"A": Decimal("32.40")})

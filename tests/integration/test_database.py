"""From a table of lots to views of payments, on real PostgreSQL, Kafka, a registry and Kafka Connect."""

import csv
import subprocess
import sys
from collections import Counter
from contextlib import closing, suppress
from decimal import Decimal, InvalidOperation

import pytest

from tests.integration.conftest import go_without
from tests.support.brokers import LocalCluster
from tests.support.deployment import EXDATE, Deployment
from tests.support.five_events import DEMO
from tests.support.java import wait_for
from tests.support.servers import DATABASE, Connect, Postgres, postgres_programs, schema_registry

pytestmark = [pytest.mark.local_broker, pytest.mark.timeout(600)]
VIEWS = {
    "payments": "payments",
    "positions": "standing_positions",
    "cancellations": "open_cancellations",
    "exceptions": "exceptions",
}
WHERE_ROWS_GO = "--date", "2022-12-16"
"""The demo's book has five dates, and only this one loses positions."""
DIES_BEFORE_ITS_COMMIT = """
import os, sys
from exdate.cli.main import main
from exdate.producers.publisher import Publisher

send, commit, has_paid = Publisher.send, Publisher._commit, []
def sending(self, topic, partition, keys, values):
    has_paid.extend(values if topic == "payments" else [])
    send(self, topic, partition, keys, values)
def committing(self, producer):
    if has_paid:
        producer.flush(30)
        os.kill(os.getpid(), 9)
    commit(self, producer)
Publisher.send, Publisher._commit = sending, committing
main(["run", "--until-idle", "--instance", "only", "--kafka-config", sys.argv[1]])
"""


class Firm:
    def __init__(self, kafka, postgres, connect):
        self.kafka, self.postgres, self.connect = kafka, postgres, connect

    def publish_the_book(self, query="SELECT * FROM exdate_book", code=0):
        rows = self.postgres.psql("-Atc", "SELECT count(*) FROM exdate_book").strip()
        with subprocess.Popen([*self.postgres.command, "--csv", "-c", query], stdout=subprocess.PIPE) as psql:
            command = [*EXDATE, "publish", "positions", "-", "--snapshot", "house", "--rows", rows, *WHERE_ROWS_GO]
            done = subprocess.run(
                command, stdin=psql.stdout, capture_output=True, text=True, env=self.kafka.environment
            )
        assert done.returncode == code, done.stderr
        return done

    def change(self, statement):
        self.postgres.psql("-c", statement)
        self.publish_the_book()
        self.work()

    def work(self):
        self.kafka.exdate("run", "--until-idle", "--instance", "only")

    def assert_views_equal_export(self):
        out = self.kafka.folder / "export"
        self.kafka.exdate("export", "--out", out, code=None)

        def both_sides(name):
            theirs = list(csv.DictReader((out / f"{name}.csv").read_text().splitlines()))
            ours = self.postgres.rows(f"SELECT * FROM exdate.{VIEWS[name]}")
            columns = sorted(ours[0].keys() & theirs[0].keys()) if ours and theirs else []
            return [Counter(tuple(value(row[column]) for column in columns) for row in side) for side in (ours, theirs)]

        with suppress(TimeoutError):
            wait_for(lambda: all(ours == theirs for ours, theirs in map(both_sides, VIEWS)), "the views", 120)
        for name in VIEWS:
            ours, theirs = both_sides(name)
            assert ours == theirs, self.connect.log.read_text()[-3000:]
        self.postgres.psql("-c", "SELECT exdate.take_unbooked()")
        booked = "SELECT account, trim_scale(sum(amount)) FROM exdate.{} GROUP BY 1 HAVING sum(amount) <> 0 ORDER BY 1"
        assert self.postgres.rows(booked.format("booked")) == self.postgres.rows(booked.format("cash_by_account")) != []


def value(cell):
    with suppress(InvalidOperation):
        return Decimal(cell)
    return {"t": "true", "f": "false"}.get(cell, cell)


@pytest.fixture
def firm(java, tmp_path):
    if not postgres_programs():
        go_without("NO POSTGRESQL: install the postgresql package")
    with (
        LocalCluster() as cluster,
        schema_registry(tmp_path / "registry") as registry,
        Postgres() as postgres,
        closing(Deployment(cluster.servers, tmp_path, partitions=2, prefix="exdate.")) as kafka,
    ):
        kafka.environment["EXDATE_SCHEMA_REGISTRY_URL"] = registry.url
        for script in ("runs.sql", "schema.sql", "schema.sql", "example/book.sql"):
            postgres.psql("-f", DATABASE / script)
        columns = (DEMO / "positions.csv").read_text().splitlines()[0]
        postgres.psql("-c", f"\\copy lots ({columns}) FROM {DEMO / 'positions.csv'} CSV HEADER")
        connect = Connect(cluster.servers, registry, postgres, tmp_path)
        connect.start("exdate.")
        try:
            yield Firm(kafka, postgres, connect)
        finally:
            connect.kill()


def test_the_views_equal_the_export_whatever_happens(firm):
    kafka, postgres = firm.kafka, firm.postgres
    kafka.exdate("schemas", "register")
    for name in ("events.json", "prices.csv", "open-interest.csv", "orders.csv"):
        kafka.exdate("publish", name.partition(".")[0], DEMO / name)
    assert "--rows" in firm.publish_the_book("SELECT * FROM exdate_book LIMIT 7", code=2).stderr
    assert kafka.raw("positions") == []
    firm.publish_the_book()
    firm.work()
    firm.assert_views_equal_export()
    assert postgres.rows("SELECT * FROM exdate.series_changes WHERE old_strike <> new_strike")

    first = "(SELECT min(lot_id) FROM lots WHERE product = 'VWQ')"
    columns = (DEMO / "positions.csv").read_text().splitlines()[0]
    for statement in (
        f"UPDATE lots SET strike = 135 WHERE lot_id = {first}",
        f"INSERT INTO lots ({columns}) SELECT {columns} FROM lots WHERE lot_id = {first}",
        "DELETE FROM lots WHERE lot_id = (SELECT max(lot_id) FROM lots WHERE product = 'VWQ' AND kind = 'put')",
        "UPDATE lots SET settlement_price = NULL WHERE product = 'VWQ' AND strike = 135",
    ):
        before = postgres.rows("SELECT * FROM exdate.payments ORDER BY payment_id")
        firm.change(statement)
        firm.assert_views_equal_export()
        assert postgres.rows("SELECT * FROM exdate.payments ORDER BY payment_id") != before, statement
    assert postgres.rows("SELECT code FROM exdate.exceptions") == [{"code": "missing_settlement_price"}]

    # A member dies with payments in an open transaction, and the positions are then put back as they were.
    postgres.psql("-c", "UPDATE lots SET long = long * 1000")
    firm.publish_the_book()
    (kafka.folder / "impatient").write_text(
        "session.timeout.ms=3000\nheartbeat.interval.ms=300\ntransaction.timeout.ms=15000\n"
    )
    command = [sys.executable, "-c", DIES_BEFORE_ITS_COMMIT, kafka.folder / "impatient"]
    assert subprocess.run(command, env=kafka.environment, capture_output=True).returncode == -9
    firm.change("UPDATE lots SET long = long / 1000")
    firm.assert_views_equal_export()
    wait_for(
        lambda: (
            postgres.rows("SELECT count(*) FROM exdate.payment_records")[0]["count"] == str(len(kafka.raw("payments")))
        ),
        "entries",
    )

    firm.connect.kill()
    firm.change("UPDATE lots SET short = short * 2")
    firm.connect.start("exdate.")
    firm.assert_views_equal_export()

    booked = postgres.rows("SELECT count(*) FROM exdate.booked")
    kafka.exdate("schemas", "register", "--topic-prefix", "again.")
    kafka.exdate("replay", "--to-prefix", "again.")
    firm.connect.kill()
    firm.connect.start("again.")
    caught_up = "SELECT count(*) FROM exdate.payment_records WHERE topic = 'again.payments'"
    standing = postgres.rows("SELECT count(*) FROM exdate.payments")
    wait_for(lambda: int(postgres.rows(caught_up)[0]["count"]) >= int(standing[0]["count"]), "the new topics", 120)
    assert postgres.rows("SELECT * FROM exdate.unbooked") == []
    postgres.psql("-c", "SELECT exdate.use_prefix('again.')")
    kafka.environment["EXDATE_TOPIC_PREFIX"] = "again."
    firm.assert_views_equal_export()
    assert postgres.rows("SELECT count(*) FROM exdate.booked") == booked
    firm.change("UPDATE lots SET short = short / 2")
    firm.assert_views_equal_export()

    kafka.exdate("topics", "create", "--require-approval")
    firm.change("UPDATE lots SET long = long * 3 WHERE product = 'VWQ'")
    kafka.approve_all()
    firm.work()
    wait_for(lambda: postgres.rows("SELECT line FROM exdate.take_runs()"), "a whole run", 120)
    printed = kafka.exdate("postings").stdout
    ours = postgres.rows("SELECT * FROM exdate.posting_records ORDER BY run, line")
    theirs = csv.DictReader(printed.splitlines())
    assert [list(map(value, row.values())) for row in ours] == [list(map(value, row.values())) for row in theirs]
    subprocess.run([*postgres.command, "-f", DATABASE / "load-postings.sql"], input=printed.encode(), check=True)
    assert postgres.rows("SELECT line FROM exdate.take_runs()") == []

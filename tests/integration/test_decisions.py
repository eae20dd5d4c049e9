"""Snapshots, acknowledgements and the exchange's final figures, through the commands."""

import json
import signal
from contextlib import closing

import pytest

from exdate.producers.feed import Feed
from exdate.schemas.errors import ExdateError
from tests.support import build
from tests.support.notices import eurex
from tests.support.result_posts import PAYMENTS, TERMS, newsboard
from tests.support.streams import records_of

pytestmark = pytest.mark.broker
HEADER = (
    "business_date,account,venue,product,kind,expiry,strike,lot_size,underlying,currency,quantity,settlement_price\n"
)


def publish(kafka, what, text, *flags, suffix="csv", code=0):
    (path := kafka.folder / f"{what}.{suffix}").write_text(text)
    return kafka.exdate("publish", what, path, *flags, code=code)


def book(day, venue, product, *accounts):
    return HEADER + "".join(
        f"{day},{a},{venue},{product},call,2027-12-17,44,100,{build.SHARE},EUR,10,1.25\n" for a in accounts
    )


def test_a_notice_its_close_and_its_result_post_give_corrected_payments(kafka):
    notice, event, post = (kafka.folder / name for name in ("notice.txt", "event.json", "post.txt"))
    text = eurex("Special Dividend", "Acme AG pays a special dividend of EUR 2.00 per share.")
    notice.write_text(text.replace("12 June 2024", "17 June 2026"))
    post.write_text(newsboard(TERMS + PAYMENTS))
    event.write_text(kafka.exdate("notice", notice).stdout)
    kafka.exdate("publish", "events", event)
    publish(kafka, "positions", book("2026-06-16", "XEUR", "ACM", "A"))
    kafka.work(build.close("40", date="2026-06-16"))
    publish(kafka, "events", kafka.exdate("notice", post, "--event", event).stdout, suffix="json")

    assert [str(payment.amount) for payment in kafka.work().records("payments")] == ["3.13", "-3.13", "3.2"]
    assert [each.code for each in kafka.records("exceptions")] == ["figure_differs"]
    assert json.loads(kafka.exdate("audit", "--json", "--every-record").stdout)["clean"]
    story = kafka.exdate("explain", "--account", "A", "--event", "ACM-2026-06-17").stdout
    assert "payment: 0.32, as the exchange published it" in story
    kafka.exdate("export", "--out", kafka.folder / "out")
    assert "the exchange&#39;s strike, lot size, payment" in (kafka.folder / "out/report.html").read_text()
    kafka.exdate("reconcile", kafka.folder / "out", post)


def test_snapshots_replace_each_other_and_an_acknowledgement_ends_what_is_left(kafka):
    kafka.exdate("expect-snapshots", "house", "clients", "--venue", "XEUE", "--from", "2024-06-01", "--by", "Ann")
    kafka.send(build.event(), build.close()).send_raw("positions", 0, b"A", b"junk")
    publish(kafka, "positions", book("2024-06-11", "XEUE", "OPT", "A", "B"), "--snapshot", "house")
    assert (
        "removes 1 position"
        in publish(kafka, "positions", book("2024-06-11", "XEUE", "OPT", "A"), "--snapshot", "house").stderr
    )
    assert "the snapshot clients" in kafka.work().exdate("status", code=1).stdout
    assert "--date and --venue" in publish(kafka, "positions", HEADER, "--snapshot", "clients", code=2).stderr
    publish(kafka, "positions", HEADER, "--snapshot", "clients", "--date", "2024-06-11", "--venue", "XEUE")
    closing = "acknowledge", "--exception", "positions[0]/0", "--by", "Ann", "--reason", "a test record"
    kafka.exdate(*closing)

    assert "Open exceptions: none" in kafka.work().exdate("status").stdout
    assert "nothing of that kind is open" in kafka.exdate(*closing, code=2).stderr
    kafka.exdate("export", "--out", kafka.folder / "out")
    assert "acknowledged by Ann" in (kafka.folder / "out/exceptions.csv").read_text()
    assert sum(payment.amount for payment in kafka.records("payments") if payment.account == "B") == 0


def test_a_fenced_member_exits(kafka):
    first = kafka.start(properties={"group.instance.id": "pod-0"})
    first.wait_for("assigned")
    second = kafka.start(properties={"group.instance.id": "pod-0"})
    assert first.process.wait(60) == 2
    assert "put out of the group" in first.wait_for("refused")["cause"]
    second.stop(signal.SIGKILL)


def test_of_two_jobs_that_publish_one_source_the_earlier_publishes_nothing(kafka):
    with (
        closing(Feed(kafka.connection, source="house")) as one,
        closing(Feed(kafka.connection, source="house")) as other,
    ):
        one.take_over()
        other.take_over()
        with pytest.raises(ExdateError):
            one.publish("positions", records_of([build.position(account="EARLIER")])["positions"])
        other.publish("positions", records_of([build.position(account="LATER")])["positions"])
    assert [each.account for each in kafka.records("positions")] == ["LATER"]

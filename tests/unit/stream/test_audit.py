"""The audit can fail: each way of tampering with a log is named."""

from datetime import date
from decimal import Decimal

import pytest

from exdate.consumers.audit.partition import PartitionAudit
from exdate.consumers.audit.report import Scope
from exdate.consumers.audit.run import audit
from exdate.consumers.audit.sample import Sample
from exdate.consumers.service.watchlist import Watchlist
from exdate.engine import ExdateError
from exdate.producers import template_shapes
from exdate.producers.rows import SharedTerms
from exdate.producers.template_cache import TemplateCache
from exdate.schemas.columnar import writer
from exdate.schemas.columnar.dictionary import Dictionary
from exdate.schemas.columnar.reader import Columns
from exdate.schemas.topics import MODELS, Partition
from tests.support import build
from tests.support.streams import WIRE, MemoryService


@pytest.fixture
def service():
    """Payments: issue, reversal, reissue."""
    held = build.position(product="WEEKLY", account="H")
    return (
        MemoryService()
        .work(build.event(), build.close(), build.position(), held, build.order())
        .work(build.close("40"))
    )


def found(service, **scope):
    return {(each.kind, each.topic) for each in service.audit(**scope).differences}


def changed(topic, value, **fields):
    return WIRE.encode(topic, WIRE.decode(topic, MODELS[topic], value).model_copy(update=fields))


def rewrite(service, topic, index, **fields):
    records = service.log.records[Partition(topic, 0)]
    records[index] = (*records[index][:2], changed(topic, records[index][2], **fields))


@pytest.mark.parametrize("topic", ["adjusted-positions", "payments", "order-cancellations", "exceptions"])
def test_a_missing_record_and_a_duplicate_are_named(service, topic):
    records = service.log.records[Partition(topic, 0)]
    service.log.append(Partition(topic, 0), [records[-1][1:]])
    assert found(service) == {("duplicate", topic)}
    records.clear()
    assert found(service) == {("missing", topic)}


@pytest.mark.parametrize(
    ("topic", "index", "fields"),
    [
        ("payments", 2, {"amount": Decimal("-10.61")}),
        ("payments", 2, {"currency": "USD"}),
        ("payments", 1, {"amount": Decimal("-1")}),
        ("payments", 1, {"source_partition": 1}),
        ("adjusted-positions", 0, {"lot_size": Decimal(104)}),
        ("adjusted-positions", 1, {"long": 11}),
        ("order-cancellations", 0, {"cancel_after": date(2024, 6, 10)}),
    ],
    ids=str,
)
def test_a_wrong_figure_is_named_even_if_it_was_later_replaced(service, topic, index, fields):
    rewrite(service, topic, index, **fields)
    assert found(service) == {("wrong", topic)}


@pytest.mark.parametrize("index", [1, 2], ids=["reversal", "reissue"])
def test_an_entry_id_that_a_reader_has_already_booked_is_named(service, index):
    rewrite(service, "payments", index, entry_id=service.new("payments")[0].entry_id)
    assert found(service) == {("wrong", "payments")}


@pytest.mark.parametrize("key", [b"B", None])
@pytest.mark.parametrize("topic", ["adjusted-positions", "payments", "order-cancellations", "exceptions"])
def test_a_record_under_another_key_than_its_account_is_named(service, topic, key):
    records = service.log.records[Partition(topic, 0)]
    records[-1] = records[-1][0], key, records[-1][2]
    assert ("wrong", topic) in found(service)


def test_a_correction_that_never_went_out_is_named(service):
    del service.log.records[Partition("payments", 0)][1:]
    assert found(service) == {("wrong", "payments")}


@pytest.mark.parametrize(
    "fields", [{"source_offset": 999}, {"step": 99}, {"source_offset": 1}, {"source_offset": -5}], ids=str
)
def test_a_forged_payment_is_named_whatever_it_cites(service, fields):
    forged = changed("payments", service.log.values("payments")[0], payment_id="A/forged", **fields)
    service.log.append(Partition("payments", 0), [(b"A", forged)])
    assert found(service) == found(service, event_id="E1") == {("extra", "payments")}
    assert found(service, first_day=date(2024, 6, 13)) == set()


def test_garbage_in_an_output_topic_is_named(service):
    service.log.append(Partition("payments", 0), [(None, b"junk")])
    assert found(service) == {("unreadable", "payments")}


@pytest.mark.parametrize(
    "fields",
    [{"ratio": Decimal("0.5")}, {"closes": (build.close("41"),)}, {"event": build.event(build.dividend("2"))}],
    ids=lambda fields: next(iter(fields)),
)
def test_a_tampered_adjustment_is_named(service, fields):
    rewrite(service, "adjustments", 1, adjustment=service.new("adjustments")[1].adjustment.model_copy(update=fields))
    assert "adjustments" in {topic for _, topic in found(service)}


def test_input_that_is_not_yet_handled_is_no_difference(service):
    report = service.send(build.close("50"), build.position(account="B")).audit()
    assert (report.differences, report.not_yet_handled > 0) == ([], True)


def test_an_unknown_event_is_an_error_and_not_a_clean_audit(service):
    with pytest.raises(ExdateError, match="no event"):
        service.audit(event_id="TYPO")


def misreading(monkeypatch):
    real = Columns.numbers
    monkeypatch.setattr(Columns, "numbers", lambda self, name, rows: real(self, name, rows) + (name == "long"))


def passing_over_a_product(monkeypatch):
    real = Watchlist.wants
    monkeypatch.setattr(Watchlist, "wants", lambda self, *listing: listing[1] != "FUT" and real(self, *listing))


def confusing_two_series_in_the_readers_cache(monkeypatch):
    real, (one, other) = Dictionary._words_of, ((strike * 10**10).to_bytes(5) for strike in (31, 32))

    def words_of(self, spans, sizes):
        return real(self, [each._replace(data=each.data.replace(other, one)) for each in spans], sizes)

    monkeypatch.setattr(Dictionary, "_words_of", words_of)


def confusing_two_series_in_the_template_cache(monkeypatch):
    real = TemplateCache._templates

    def templates(self, terms):
        return real(self, SharedTerms(terms.shape, Decimal(31), terms.price) if terms.strike == 32 else terms)

    monkeypatch.setattr(TemplateCache, "_templates", templates)


def misscaling_a_shape(monkeypatch):
    real = template_shapes._figures
    monkeypatch.setattr(template_shapes, "_figures", lambda scaling: real(scaling._replace(step=10**10)))


def miswriting(monkeypatch):
    real = writer._twos_complement
    monkeypatch.setattr(writer, "_twos_complement", lambda units: real(units + 10**8))


@pytest.mark.parametrize(
    "fault",
    [
        misreading,
        passing_over_a_product,
        confusing_two_series_in_the_readers_cache,
        confusing_two_series_in_the_template_cache,
        misscaling_a_shape,
        miswriting,
    ],
)
def test_a_fault_that_the_audit_shares_with_the_service_is_found_with_no_account_sampled(monkeypatch, fault):
    monkeypatch.setattr(Sample, "has_account", lambda *_: False)
    fault(monkeypatch)
    terms = {"strike": 31}, {"strike": 32}, {"kind": "future"}
    book = [build.position(account=f"A{number}", **terms[number % 3]) for number in range(30)]
    service = MemoryService().work(build.event(), build.close(), *book)

    assert service.audit().differences
    monkeypatch.setattr(PartitionAudit, "_check_again", lambda *_: None)
    assert service.audit().differences == []


def test_a_fault_in_one_account_is_found_by_the_sample_or_by_checking_every_record(monkeypatch):
    real = Columns.numbers
    monkeypatch.setattr(Columns, "numbers", lambda *given: (found := real(*given)) + (found == 7777))
    for place in (3, 150):
        book = [build.position(account=f"A{number}", long=7777 if number == place else 1) for number in range(200)]
        service = MemoryService().work(build.event(), build.close(), *book)
        assert {each.account for each in audit(service.log, WIRE, Scope(), every_record=True).differences} == {
            f"A{place}"
        }
        assert bool(service.audit().differences) == (place == 3)

"""A shape's templates against the engine's own for each series, and the caches that keep them."""

from decimal import Decimal
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from exdate.consumers.service import standing_rows
from exdate.consumers.service.watchlist import Watchlist
from exdate.engine import Schedule, plan
from exdate.engine.census import landings
from exdate.engine.schedule import outcome_of
from exdate.producers import template_cache
from exdate.producers.rows import OWN_FIGURES, Rows, Shape, SharedTerms
from exdate.producers.template_cache import TemplateCache
from exdate.producers.templates import NOTHING, contribution_of, templates_of
from exdate.schemas.columnar.dictionary import Dictionary
from exdate.schemas.columnar.walker import Walker
from exdate.schemas.errors import Unavailable
from exdate.schemas.position import Series
from tests.support import build

SPIN_OFF = {"type": "spin_off", "isin": build.OTHER_SHARE, "new": 1, "held": 3}
actions = st.sampled_from(
    [
        build.dividend("1.37"),
        build.dividend("29.99"),
        build.split(2, 3),
        build.split(1, 5),
        build.split(250, 1),
        SPIN_OFF,
    ]
)
events = st.builds(
    build.event,
    actions,
    venue=st.sampled_from(["XEUE", "XEUE", "XEUR", "XEUR", "OPRA", "XASX", "XNSE"]),
    effective_date=st.just("2026-06-10"),
    lot_treatment=st.sampled_from([None, "o_class", "keep_standard", "multiply_positions"]),
    o_class=st.just({"OPT": "O%b"}),
    strike_tick=st.sampled_from([None, None, "0.25"]),
)
shapes = st.fixed_dictionaries(
    {
        "kind": st.sampled_from(["call", "put"]),
        "currency": st.sampled_from(["EUR", "EUR", "GBX"]),
        "lot_size": st.sampled_from([1, 100, "104.3217", 1000, 10**11]),
        "flex": st.booleans(),
        "lepo": st.sampled_from([False, False, False, True]),
        "version": st.sampled_from([0, 7]),
        "strike_decimals": st.sampled_from([None, 0, 3]),
        "price_decimals": st.sampled_from([None, 1, 10]),
        "underlying": st.sampled_from([build.SHARE] * 4 + [f"{build.SHARE}:1+{build.THIRD_SHARE}:0.5"]),
    }
)
figures = st.one_of(
    st.integers(1, 50_000).map(lambda cents: Decimal(cents) / 100),
    st.integers(1, 10**22 - 1).map(lambda units: Decimal(units).scaleb(-10)),
)
own_figures = st.lists(st.tuples(figures, st.none() | st.just(Decimal(0)) | figures | figures), min_size=2, max_size=12)


def rows_of(series):
    shape = Shape(Series, {name: value for name, value in series[0].terms().items() if name not in OWN_FIGURES})
    terms = [SharedTerms(shape, each.strike, each.settlement_price) for each in series]
    return Rows.of([(b"A", b"", each, 1, 0, 0, offset) for offset, each in enumerate(terms)])


@settings(max_examples=500)
@given(events, shapes, own_figures)
def test_a_shape_gives_the_bytes_that_the_engine_gives_for_each_series(event, shape, own):
    schedule = Schedule(plan([event], [build.close(date="2026-06-09")]))
    usual = {"venue": event.venue, "business_date": "2026-06-09", **shape}
    series = [build.position(strike=strike, settlement_price=price, **usual) for strike, price in own]
    rows, cache = rows_of(series), TemplateCache(schedule)

    found = cache.for_rows(rows)

    outcomes = [outcome_of(schedule, each) for each in series]
    contributions = list(found.table.contributions)
    landed = {}
    for outcome, terms, templates, number in zip(outcomes, rows.terms, found.each(), found.numbers, strict=True):
        if outcome and not outcome.most_contracts:
            continue
        right = templates_of(outcome, terms.identity) if outcome else NOTHING
        assert templates[:4] == right[:4]
        if outcome:
            assert contributions[found.table.contribution_of_series.values[number]] is contribution_of(outcome)
            for each in landings(outcome):
                landed.setdefault(each.place, set()).add(terms.identity)
    assert cache.contested == {each for old in landed.values() if len(old) > 1 for each in old}


@pytest.mark.parametrize("action", [build.dividend("1.37"), build.split(1, 5), SPIN_OFF])
def test_the_engine_is_asked_once_for_a_shape(monkeypatch, action):
    asked = []
    monkeypatch.setattr(template_cache, "outcome_of", lambda *given: asked.append(given) or outcome_of(*given))
    rows = rows_of([build.position(strike=10 + number, settlement_price=3 + number) for number in range(50)])
    found = TemplateCache(Schedule(plan([build.event(action)], [build.close()]))).for_rows(rows)
    assert (len(asked), len({each.positions for each in found.each()})) == (1, 50)


@pytest.mark.parametrize("seed", range(5))
def test_a_dictionary_computes_each_distinct_value_once_however_long_or_many(seed):
    random, dictionary, computed = Random(seed), Dictionary(10**6), []
    texts = [random.randbytes(random.choice([1, 7, 8, 30])) for _ in range(3000)]
    texts += [bytes(300) + bytes([number]) for number in range(20)]
    for most in (10, 1000, 2000, 3020, 3020):
        some = random.choices(sorted(texts, key=len)[:most], k=2000)
        walker = Walker([(2 * len(text)).to_bytes() + text if len(text) < 64 else b"\xda\x04" + text for text in some])
        start = walker.at
        spans = walker.value("bytes").payload._replace(starts=start)

        def compute(rows, some=some):
            computed.extend(some[row] for row in rows)
            return (some[row] for row in rows)

        assert dictionary.look_up([spans], compute).tolist() == some
    assert len(computed) == len(set(computed)) > 1500


def test_two_positions_with_one_hash_are_never_taken_for_one(monkeypatch):
    monkeypatch.setattr(standing_rows.StandingRows, "_keys_of", lambda _, rows: np.zeros(len(rows), np.int64))
    with pytest.raises(Unavailable, match="read again"):
        standing_rows.StandingRows(Watchlist(build.CUM_DAY)).enter(rows_of([build.position(strike=n) for n in (1, 2)]))

"""Checks one product against a list of the whole market, from which no open series goes before its expiry."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date
from decimal import Decimal

from ...schemas.fields import plain
from .books import Terms
from .evidence import FEWEST_MOVED, Change, is_routine_lot_change
from .moves import Move, all_strikes, move_with_the_lot, moves_from
from .overnight import Expected, Fate

_Month = tuple[str, str, int, int]
"""A product, a kind, and a year and month of expiry. An exchange may move the day, as for a holiday."""
_MOST_MOVES_TRIED = 40


class MarketList:
    """Every series that a market lists on one day."""

    def __init__(self, prices: Mapping[Terms, Decimal | None], day: date) -> None:
        self._day = day
        self._prices = prices
        self._strikes: dict[_Month, dict[Decimal | None, Terms]] = defaultdict(dict)
        for terms in prices:
            self._strikes[_month(terms)][terms.strike] = terms

    def changes(self, fates: dict[Expected, Fate]) -> list[Change]:
        """What the list shows of the series of one product that an event touches, or of those that none does."""
        live = {what: fate for what, fate in fates.items() if (what.new or what.old).expiry > self._day}
        missing = [what for what, fate in live.items() if not self._is_as_expected(what, fate)]
        if not missing:
            return []
        accounts = frozenset(account for what in missing for account in (*live[what].gone, *live[what].on_old_terms))
        example = min(missing, key=str)
        if all(what.event_id and self._has(what.old) for what in missing):
            words = f"the market lists {example.old} as it was, and not as we have adjusted it"
            return [Change(words, accounts, is_not_adjusted=True)]
        return [Change(self._in_words(example, missing, list(live)), accounts)]

    def _listed(self, terms: Terms) -> Terms | None:
        return self._strikes.get(_month(terms), {}).get(terms.strike)

    def _has(self, terms: Terms) -> bool:
        listed = self._listed(terms)
        return listed is not None and listed.make.lot_size == terms.make.lot_size

    def _is_as_expected(self, what: Expected, fate: Fate) -> bool:
        if what.new is None:
            return self._listed(what.old) is None
        listed = self._listed(what.new)
        if listed is None or self._has(what.new):
            return listed is not None
        on_the_same_day = listed._replace(expiry=what.old.expiry)
        return not what.event_id and is_routine_lot_change(what.old, on_the_same_day, fate.price, self._prices[listed])

    def _in_words(self, example: Expected, missing: list[Expected], held: list[Expected]) -> str:
        ours = example.new or example.old
        listed = self._listed(ours)
        if listed and listed.make.lot_size and ours.make.lot_size:
            words = (
                f"the market lists {ours} with a lot of {plain(listed.make.lot_size)}, not {plain(ours.make.lot_size)}"
            )
        else:
            words = f"{len(missing):,} of its {len(held):,} open series left the market's list early, such as {ours}"
        return words + self._common_move(missing, held)

    def _common_move(self, missing: list[Expected], held: list[Expected]) -> str:
        """The move that takes every open strike to a listed one, as the end of a sentence; empty if none is sure."""
        options = [what.new for what in held if what.new and what.new.strike]
        gone = [what.new for what in missing if what.new and what.new.strike]
        if not gone:
            return ""
        highest = max(gone, key=lambda terms: terms.strike or 0)
        listed = self._strikes.get(_month(highest), {})
        new_lot = next((terms.make.lot_size for terms in listed.values()), None)
        with_the_lot = move_with_the_lot(highest.make.lot_size, new_lot, highest.venue)
        strikes = {terms.strike for terms in options}
        if with_the_lot and self._fits(with_the_lot, options):
            move: Move | None = with_the_lot
        else:
            move = self._likeliest_move(highest, options) if len(strikes) >= FEWEST_MOVED else None
        if move is None:
            return ""
        return f"; the list is as if {all_strikes(strikes)} {move}{'' if missing[0].event_id else move.explanation()}"

    def _likeliest_move(self, highest: Terms, options: list[Terms]) -> Move | None:
        """The smallest that fits."""
        candidates = filter(None, self._strikes.get(_month(highest), {}))
        moves = [each for each in moves_from(highest.strike or Decimal(1), candidates, highest.venue) if each != Move()]
        tried = moves[:_MOST_MOVES_TRIED] + [each for each in moves[_MOST_MOVES_TRIED:] if each.is_whole_factor]
        return next((move for move in tried if self._fits(move, options)), None)

    def _fits(self, move: Move, options: list[Terms]) -> bool:
        def is_listed(terms: Terms) -> bool:
            low, high = move.range_from(terms.strike or Decimal(0))
            return any(low <= strike <= high for strike in self._strikes.get(_month(terms), ()) if strike)

        return all(map(is_listed, options))


def _month(terms: Terms) -> _Month:
    return terms.make.product, terms.kind, terms.expiry.year, terms.expiry.month

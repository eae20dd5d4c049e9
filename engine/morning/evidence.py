"""Looks in one product's differences for a change that trading cannot give."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from ...schemas.fields import SCALE, plain
from ..exact import rounded
from .arrivals import Arrival
from .books import Make, Size, Terms
from .moves import Move, all_strikes, move_with_the_lot, moves_from
from .overnight import Expected, Fate, Overnight

FEWEST_MOVED = 3
"""So many series must move together before their strikes alone are evidence."""
_STANDARD_LOTS = (1, 10, 100, 500, 1000)
_NEAR = Fraction(1, 200)
"""A strike within this share of ours, and on no grid, is taken for another rounding of it."""
_MOST_MOVES_TRIED = 400
_LEPO_STRIKE = Decimal("0.01")


class Change(NamedTuple):
    """What the next book shows."""

    words: str
    accounts: frozenset[str]
    is_not_adjusted: bool = False


class Evidence:
    """The series of one product that an event touches, or those that none does."""

    def __init__(self, fates: dict[Expected, Fate], overnight: Overnight) -> None:
        self._fates = fates
        self._overnight = overnight
        self._is_touched = any(what.event_id for what in fates)
        self._nobody_has_our_terms = not any(fate.stayed for fate in fates.values())
        self._arrivals = overnight.arrivals

    def changes(self) -> list[Change]:
        """At most one of each kind: that it was not adjusted, and that it has other terms."""
        if all(not fate.gone and not fate.on_old_terms for fate in self._fates.values()):
            return []
        not_adjusted = self._not_adjusted()
        other_terms = self._other_make()
        if not (other_terms or not_adjusted):
            other_terms = self._moved_strikes() or self._nearly_our_strikes() or self._nobody_has_ours()
        return [each for each in (not_adjusted, other_terms) if each]

    def _not_adjusted(self) -> Change | None:
        """Holders have the old terms and not the new: too many of the product's, or all of a series' and several."""
        changed = {what: fate for what, fate in self._fates.items() if what.old != what.new}
        on_old = {what: fate.on_old_terms for what, fate in changed.items() if fate.on_old_terms}
        on_new = sum(fate.stayed - fate.on_both for fate in changed.values())
        has_whole_series = any(len(holders) > 1 and not changed[what].stayed for what, holders in on_old.items())
        count = sum(map(len, on_old.values()))
        are_too_many = count > on_new or (count >= FEWEST_MOVED and count * 3 > on_new)
        if not (has_whole_series or are_too_many) or not any(fate.is_old_still_held for fate in changed.values()):
            return None
        old_series = {what.old for what in on_old}
        words = f"{len(old_series):,} of its series still have the old terms, such as {min(old_series, key=str)}"
        return Change(words, frozenset(account for holders in on_old.values() for account in holders), True)

    def _other_make(self) -> Change | None:
        """Holders have given up a series for one with another lot, version, root or deliverable."""
        moved: dict[tuple[Make, Make], dict[Expected, set[str]]] = defaultdict(lambda: defaultdict(set))
        at_our_strike = set()  # Nobody rolls to the very strike that an event has just made.
        for what, fate in self._fates.items():
            for account in fate.gone:
                for make, arrivals in self._arrivals.by_make(account, what.old, _ours(what)):
                    if make == _ours(what).make or make in self._overnight.makes:
                        continue
                    new = (each.terms for each in arrivals if each.is_new)
                    if any(self._is_no_roll(what, fate, terms) for terms in new):
                        moved[_ours(what).make, make][what].add(account)
            if what.old.strike != _ours(what).strike and not fate.stayed:
                for arrival in self._arrivals_after(what, fate.gone, Move()):
                    if arrival.is_new and self._is_no_roll(what, fate, arrival.terms):
                        at_our_strike.add((_ours(what).make, arrival.terms.make))
        for (ours, theirs), accounts in sorted(moved.items(), key=lambda item: (-len(item[1]), str(item[0]))):
            stayed = sum(fate.stayed for what, fate in self._fates.items() if _ours(what).make == ours)
            has_whole_series = any(len(each) > 1 and not self._fates[what].stayed for what, each in accounts.items())
            if has_whole_series or sum(map(len, accounts.values())) > stayed or (ours, theirs) in at_our_strike:
                words = f"{len(accounts):,} of its series {self._difference(ours, theirs)}"
                return Change(words + self._of_its_strikes(ours, theirs), frozenset().union(*accounts.values()))
        return None

    def _of_its_strikes(self, ours: Make, theirs: Make) -> str:
        """Any few strikes fit some move. So the lot's own is tried first, and another needs several."""
        venue = next(iter(self._fates)).old.venue
        with_the_lot = move_with_the_lot(ours.lot_size, theirs.lot_size, venue)
        strikes = self._moved_strikes(fewest=1, moves=[with_the_lot] if with_the_lot else [Move()])
        strikes = strikes or self._moved_strikes(fewest=1, fewest_strikes=2)
        return f", and {strikes.words}" if strikes else ""

    def _difference(self, ours: Make, theirs: Make) -> str:
        pairs = zip(("root", "version", "lot", "deliverable"), map(_text, ours), map(_text, theirs), strict=True)
        differing = [(name, our, their) for name, our, their in pairs if our != their]
        if self._is_touched:
            return "came with " + ", ".join(f"{name} {their} where we have {our}" for name, our, their in differing)
        return "changed " + ", ".join(f"{name} from {our} to {their}" for name, our, their in differing)

    def _is_no_roll(self, what: Expected, fate: Fate, new: Terms) -> bool:
        """Trading can take a holder to terms that were in the book already, or back to standard ones."""
        old = what.old.make
        if new.make == _ours(what).make or new.make in self._overnight.makes or _is_more_standard(new.make, what.old):
            return False
        if new.make._replace(product=old.product) == old and new.strike != _ours(what).strike:
            return False  # Another product on the same share. A new root alone would have kept the strike.
        return not is_routine_lot_change(what.old, new, fate.price, self._overnight.prices[new])

    def _moved_strikes(
        self, fewest: int = FEWEST_MOVED, moves: Sequence[Move] = (), fewest_strikes: int = 1
    ) -> Change | None:
        """All the options that are still held have moved by one amount or one ratio."""
        options = {what: fate for what, fate in self._fates.items() if self._has_a_strike_to_move(what, fate)}
        if self._is_touched and self._nobody_has_our_terms:
            fewest = min(fewest, 2)  # That is evidence already.
        enough = max(fewest, len(options) * 2 / 3)  # A few may have been closed that day.
        if sum(fate.changed >= fate.unchanged for fate in options.values()) < enough:
            return None
        if len({_ours(what).strike for what in options}) < fewest_strikes:
            return None
        for move in moves or self._candidate_moves(options):
            if move.ratio == 1 and not move.amount and not self._is_touched:
                continue
            followers = self._followers_of(move, options, may_miss=len(options) - int(enough))
            if followers is None:
                continue
            moved = {what for what, accounts in followers.items() if len(accounts) >= max(1, options[what].unchanged)}
            has_stayers = any(fate.unchanged > len(followers[what]) for what, fate in options.items() if fate.unchanged)
            left_behind = [what for what, fate in options.items() if what not in moved and fate.stayed]
            accounts = frozenset().union(*followers.values())
            is_everywhere = len(moved) >= 2 * FEWEST_MOVED and len(accounts) >= FEWEST_MOVED
            is_beyond_trading = is_everywhere or (move.is_beyond_trading and len(moved) >= FEWEST_MOVED)
            could_be_rolls = (has_stayers or left_behind) and not is_beyond_trading
            if len(moved) >= enough and not could_be_rolls:
                return Change(
                    self._in_words(move, {_ours(what).strike for what in moved}, is_given=bool(moves)), accounts
                )
        return None

    def _in_words(self, move: Move, strikes: set[Decimal | None], *, is_given: bool) -> str:
        """One strike cannot show whether it has moved by an amount or by a ratio."""
        if len(strikes) == 1 and not is_given and move != Move():
            (strike,) = strikes
            new = rounded(sum(move.range_from(strike or Decimal(0)), Fraction(0)) / 2, SCALE)
            return f"its strike is {plain(new)}, where {'we have' if self._is_touched else 'it was'} {_text(strike)}"
        return f"{all_strikes(strikes)} {move}{' against ours' if self._is_touched else move.explanation()}"

    def _followers_of(
        self, move: Move, options: dict[Expected, Fate], may_miss: int
    ) -> dict[Expected, set[str]] | None:
        """Each series' followers; None as soon as too many series have too few."""
        followers = {}
        for what, fate in options.items():
            followers[what] = self._followers(what, fate, move)
            may_miss -= len(followers[what]) < max(1, fate.unchanged)
            if may_miss < -1:
                return None
        return followers

    def _has_a_strike_to_move(self, what: Expected, fate: Fate) -> bool:
        """An option that expires on the next day may have left that day's book for that reason alone."""
        if what.new is None or what.new.strike in (None, _LEPO_STRIKE):
            return False
        if what.new.expiry > self._overnight.next_day or fate.stayed:
            return True
        return any(any(self._arrivals_beside(account, what)) for account in fate.gone)

    def _candidate_moves(self, options: dict[Expected, Fate]) -> list[Move]:
        """From the highest strikes that someone has left, to what the same accounts have taken up."""
        left = [what for what, fate in options.items() if fate.gone]
        moves: dict[Move, None] = {}
        for what in sorted(left, key=lambda each: _ours(each).strike or 0, reverse=True)[:3]:
            arrivals = (each for account in options[what].gone for each in self._arrivals_beside(account, what))
            strikes = [each.terms.strike for each in arrivals if each.terms.strike]
            moves |= dict.fromkeys(moves_from(_ours(what).strike or Decimal(1), strikes, what.old.venue))
        return list(moves)[:_MOST_MOVES_TRIED]

    def _followers(self, what: Expected, fate: Fate, move: Move) -> set[str]:
        """The holders who now have the moved strike. If they had that one before, the size must have moved too."""
        sizes = fate.gone | fate.resized | fate.on_old_terms
        return {
            arrival.account
            for arrival in self._arrivals_after(what, sizes, move)
            if (arrival.is_new or arrival.size == sizes[arrival.account])
            and self._could_be_adjusted_to(what, arrival.terms.make, move)
        }

    def _could_be_adjusted_to(self, what: Expected, make: Make, move: Move) -> bool:
        old = what.old.make
        if make == _ours(what).make:
            return True
        if self._is_touched and make == old:
            # The old lot is also that of the new standard series, which anyone may take up.
            has_our_strikes = move.ratio == 1 and not move.amount
            return has_our_strikes or (self._nobody_has_our_terms and len(self._fates) >= FEWEST_MOVED)
        # A split can bring an odd lot to a round one, which otherwise is what a roll does.
        is_only_the_lot = make._replace(lot_size=old.lot_size) == old
        return not _is_more_standard(make, what.old) or (is_only_the_lot and move.is_whole_factor)

    def _nearly_our_strikes(self) -> Change | None:
        """An adjusted series is a rounding away from ours, as a wrong rule or a close that is a little off gives."""
        ours = {_ours(what) for what in self._fates}
        pairs: dict[tuple[Terms, Terms], set[str]] = defaultdict(set)
        for what, fate in self._fates.items():
            if not what.event_id or what.new is None or fate.stayed:
                continue
            near = Move(rounding=max(Fraction(1, 100), Fraction(what.new.strike or 0) * _NEAR))
            for arrival in self._arrivals_after(what, fate.gone, near):
                if arrival.is_new and arrival.terms not in ours and _is_near(what.new, arrival.terms):
                    pairs[what.new, arrival.terms].add(arrival.account)
        if not pairs:
            return None
        example, theirs = min(pairs, key=str)
        words = f"{len(pairs):,} of its series have other strikes, such as {theirs} for our {_text(example.strike)}"
        return Change(words, frozenset().union(*pairs.values()))

    def _nobody_has_ours(self) -> Change | None:
        """No holder has an event's terms, and they have others on that share, kind and expiry.

        That proves nothing where each could simply have rolled, to a series of their own choosing.
        """
        if not (self._is_touched and self._nobody_has_our_terms):
            return None
        taken_up: dict[tuple[Expected, Terms], set[str]] = defaultdict(set)
        no_roll = set()
        for what, fate in self._fates.items():
            if what.new is None:
                continue
            for account, size in fate.gone.items():
                for arrival in (each for each in self._arrivals_beside(account, what) if each.is_new):
                    taken_up[what, arrival.terms].add(account)
                    if _is_adjusted_otherwise(what, size, arrival):
                        no_roll.add((what, arrival.terms))
        evidence = no_roll or {pair for pair, accounts in taken_up.items() if self._did_all_move(pair, accounts)}
        if not evidence:
            return None
        what, theirs = min(evidence, key=str)
        words = f"none of its holders has our terms, and they hold others, such as {theirs} for our {_ours(what)}"
        return Change(words, frozenset().union(*(taken_up[pair] for pair in evidence)))

    def _did_all_move(self, pair: tuple[Expected, Terms], accounts: set[str]) -> bool:
        """Whether several accounts, and all of a series' holders, have taken up one series that was not in the book."""
        what, theirs = pair
        was_in_the_book = any(theirs in (each.old, each.new) for each in self._fates)
        return len(accounts) == len(self._fates[what].gone) > 1 and not was_in_the_book

    def _arrivals_beside(self, account: str, what: Expected) -> Iterator[Arrival]:
        """The account's unexpected positions on the same share, kind and expiry."""
        return self._arrivals.of(account, what.old, _ours(what))

    def _arrivals_after(self, what: Expected, accounts: Collection[str], move: Move) -> Iterator[Arrival]:
        """Those of some accounts whose strike is ours after a move."""
        strike = _ours(what).strike
        return self._arrivals.between(*move.range_from(strike), accounts, what.old, _ours(what)) if strike else iter(())


def _is_adjusted_otherwise(what: Expected, size: Size, arrival: Arrival) -> bool:
    """Whether a position has a strike that no exchange lists, or other contracts that are worth just what ours are."""
    ours = _ours(what)
    theirs = arrival.terms
    if not (ours.strike and theirs.strike):
        return False
    if theirs.make == ours.make and (Fraction(theirs.strike) * 4).denominator != 1:
        return True
    our_value = sum(size) * Fraction(ours.strike) * Fraction(ours.make.lot_size or 1)
    their_value = sum(arrival.size) * Fraction(theirs.strike) * Fraction(theirs.make.lot_size or 1)
    is_split = arrival.size != size and Move(ratio=Fraction(sum(size), sum(arrival.size))).is_whole_factor
    return is_split and abs(their_value - our_value) <= our_value * _NEAR


def is_routine_lot_change(old: Terms, new: Terms, old_price: Decimal | None, new_price: Decimal | None) -> bool:
    """NSE now and then halves or doubles a live lot, and changes nothing else. A split would move the price too."""
    old_lot = old.make.lot_size
    new_lot = new.make.lot_size
    if old.venue != "XNSE" or not (old_lot and new_lot) or new._replace(make=old.make) != old:
        return False
    if new.make._replace(lot_size=old_lot) != old.make:
        return False
    if old.strike:
        return True
    factor = Fraction(new_lot) / Fraction(old_lot)
    if not (old_price and new_price):
        return max(factor, 1 / factor).denominator == 1
    price_change = Fraction(new_price) / Fraction(old_price)
    return max(factor, 1 / factor) >= Fraction(3, 2) and abs(price_change - 1) < abs(price_change * factor - 1)


def _ours(what: Expected) -> Terms:
    return what.new or what.old


def _is_more_standard(new: Make, series: Terms) -> bool:
    old = series.make
    if new.version is not None and old.version is not None and new.version != old.version:
        return new.version < old.version
    if old.is_package and not new.is_package:
        return new.product != old.product
    if new.underlying != old.underlying:
        return False
    is_old_root = old.product != new.product and old.product.rstrip("0123456789") == new.product
    has_a_round_lot = new.lot_size in _STANDARD_LOTS and old.lot_size not in _STANDARD_LOTS
    return is_old_root or (has_a_round_lot and series.venue != "XNSE")  # There, each share has a lot of its own.


def _is_near(ours: Terms, theirs: Terms) -> bool:
    if not (ours.strike and theirs.strike) or theirs.make != ours.make:
        return False
    distance = abs(Fraction(ours.strike) - Fraction(theirs.strike))
    are_on_a_grid = all((Fraction(each.strike or 0) * 4).denominator == 1 for each in (ours, theirs))
    return distance <= max(Fraction(1, 100), Fraction(ours.strike) * _NEAR) and not are_on_a_grid


def _text(value: object) -> str:
    return plain(value) if isinstance(value, Decimal) else str(value)

"""Cash, netted for each account. This is the one measure of cash: what is owed, what is posted, and the difference."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from hashlib import blake2b
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..schemas.checksums import CHECKSUMS, row_hashes
from ..schemas.controls import EventCash
from ..schemas.event import EventKey
from ..schemas.fields import from_units, plain
from ..schemas.journal import NetCash
from .templates import PaymentKind

_OVERFLOW = 1 << 63
_ROWS_PER_PIECE = 50_000


class Nets(NamedTuple):
    """Amounts by account, in columns."""

    accounts: NDArray[Any]
    """Names, as bytes. Where only the totals are wanted, their `row_hashes` do as well."""
    units: NDArray[Any]

    def totals(self, kind: PaymentKind) -> NetCash:
        """The sums each way, and a checksum that adds up as the amounts do."""
        hashes = self.accounts if self.accounts.dtype == np.uint64 else row_hashes(self.accounts)
        wrapped = self.units % CHECKSUMS if self.units.dtype == object else self.units
        return NetCash(
            currency=kind.currency,
            value_date=kind.value_date,
            to_accounts=plain(from_units(exact_sum(self.units[self.units > 0]))),
            from_accounts=plain(from_units(-exact_sum(self.units[self.units < 0]))),
            checksum=int(((hashes | np.uint64(1)) * wrapped.astype(np.uint64)).sum()) % CHECKSUMS,
        )


NO_NETS = Nets(np.zeros(0, "S1"), np.zeros(0, np.int64))


class Line(NamedTuple):
    """One account's net amount of one kind."""

    kind: PaymentKind
    account: str
    units: int


class Balances:
    """Net amounts by event, currency, value date and account. An amount that nets to nothing is left out."""

    def __init__(self) -> None:
        self._netted: dict[PaymentKind, Nets] = {}
        self._added: dict[PaymentKind, list[Nets]] = defaultdict(list)

    def __len__(self) -> int:
        return sum(len(nets.units) for _, nets in self.items())

    def add(self, kind: PaymentKind, accounts: NDArray[Any], units: NDArray[Any]) -> None:
        """Adds amounts. An account may come many times."""
        self._added[kind].append(Nets(accounts, units))

    def add_lines(self, lines: list[Line]) -> "Balances":
        by_kind: dict[PaymentKind, list[Line]] = defaultdict(list)
        for line in lines:
            by_kind[line.kind].append(line)
        for kind, some in by_kind.items():
            accounts = np.array([line.account.encode() for line in some], np.bytes_)
            self.add(kind, accounts, whole_numbers([line.units for line in some]))
        return self

    def less(self, *others: "Balances") -> "Balances":
        """What is left of these amounts once the others are taken away."""
        left = self.where(lambda _: True)
        for other in others:
            for kind, nets in other.items():
                left.add(kind, nets.accounts, -nets.units)
        return left

    def where(self, is_wanted: Callable[[PaymentKind], bool]) -> "Balances":
        chosen = Balances()
        chosen._netted = {kind: nets for kind, nets in self.items() if is_wanted(kind)}
        return chosen

    def of(self, events: Collection[EventKey]) -> "Balances":
        return self.where(lambda kind: kind.event in events)

    def only(self, accounts: Collection[str]) -> "Balances":
        return self._by_account(accounts, are_wanted=True)

    def without(self, accounts: Collection[str]) -> "Balances":
        return self._by_account(accounts, are_wanted=False)

    def _by_account(self, accounts: Collection[str], *, are_wanted: bool) -> "Balances":
        names = np.array([account.encode() for account in accounts], np.bytes_)
        left = Balances()
        for kind, nets in self.items():
            is_kept = np.isin(nets.accounts, names) == are_wanted
            left._netted[kind] = Nets(nets.accounts[is_kept], nets.units[is_kept])
        return left

    def items(self) -> list[tuple[PaymentKind, Nets]]:
        """Each kind that has any amount, in order, with its accounts in order."""
        for kind, parts in self._added.items():
            self._netted[kind] = _netted([self._netted[kind], *parts] if kind in self._netted else parts)
        self._added.clear()
        return [(kind, self._netted[kind]) for kind in sorted(self._netted) if len(self._netted[kind].units)]

    def pieces(self) -> Iterator[tuple[PaymentKind, Nets]]:
        """The same, in pieces that are small enough to turn into Python's own objects."""
        for kind, (accounts, units) in self.items():
            for start in range(0, len(units), _ROWS_PER_PIECE):
                part = slice(start, start + _ROWS_PER_PIECE)
                yield kind, Nets(accounts[part], units[part])

    def lines(self) -> Iterator[Line]:
        for kind, nets in self.pieces():
            for account, units in zip(nets.accounts.tolist(), nets.units.tolist(), strict=True):
                yield Line(kind, account.decode(), units)

    def __getitem__(self, part: slice) -> list[Line]:
        """Some lines, by their places."""
        return list(islice(self.lines(), part.start, part.stop))

    def totals(self) -> tuple[EventCash, ...]:
        by_event: dict[EventKey, list[NetCash]] = defaultdict(list)
        for kind, nets in self.items():
            by_event[kind.event].append(nets.totals(kind))
        return tuple(EventCash(**key._asdict(), cash=tuple(cash)) for key, cash in by_event.items())

    def digest(self) -> str:
        """Names exactly these lines. An approver signs it, so it must never change."""
        hashed = blake2b(digest_size=16)
        for kind, nets in self.pieces():
            hashed.update(f"\n{kind.event}\t{kind.currency}\t{kind.value_date}\n".encode())
            hashed.update(b"\t".join(nets.accounts.tolist()))
            hashed.update(f"\n{nets.units.tolist()}".encode())
        return hashed.hexdigest()


def whole_numbers(numbers: list[int] | tuple[int, ...]) -> NDArray[Any]:
    """A column of them. Beyond 63 bits they stay Python's own integers, which have no limit."""
    return np.array(numbers, np.int64 if max(map(abs, numbers), default=0) < _OVERFLOW else object)


def exact_sum(numbers: NDArray[Any]) -> int:
    """Adds the high and the low halves apart, so that numpy's 64 bits cannot overflow."""
    return (int((numbers >> 32).sum()) << 32) + int((numbers & 0xFFFFFFFF).sum())


def _netted(parts: list[Nets]) -> Nets:
    accounts = np.concatenate([part.accounts for part in parts])
    units = np.concatenate([part.units for part in parts])
    if not len(units):
        return Nets(accounts, units)
    order = accounts.argsort(kind="stable")
    accounts = accounts[order]
    units = units[order]
    starts = np.flatnonzero(np.append(True, accounts[1:] != accounts[:-1]))
    most_of_one_account = int(np.diff(starts, append=len(units)).max())
    if int(abs(units).max()) * most_of_one_account >= _OVERFLOW:
        units = units.astype(object)
    sums = np.add.reduceat(units, starts)
    is_left = sums != 0
    return Nets(accounts[starts][is_left], sums[is_left])

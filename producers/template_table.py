"""Many series' templates in columns, so that rows can be written and counted without a look at each series."""

from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..engine.outcome import owed
from ..schemas.checksums import Hashes, row_hashes
from ..schemas.columnar.growing import GrowingColumn
from ..schemas.columnar.reader import objects
from ..schemas.columnar.walker import Flags, Numbers
from ..schemas.event import EventKey
from .balances import whole_numbers
from .rows import Product, Rows
from .templates import Contribution, NamedFinding, PaymentKind, Template, Templates

_OVERFLOW = 1 << 63
_owed_by_columns: Callable[..., tuple[Any, Any]] = owed
"""The same function, under a type that lets it take columns."""


class Records(NamedTuple):
    """The records that some rows give on one topic, in the rows' order. A row may give none, one or several."""

    row: Numbers
    template: Numbers


class PaymentRecords(NamedTuple):
    """The same for payments, with their figures."""

    row: Numbers
    template: Numbers
    net_contracts: Numbers
    units: NDArray[Any]
    """The whole amount."""


class TopicTemplates:
    """One topic's templates, a column for each field. A series' own stand together."""

    def __init__(self) -> None:
        self._count_of_series = GrowingColumn(np.int32)
        self._start_of_series = GrowingColumn(np.int32)
        self.id_end = GrowingColumn("S1")
        self.tail = GrowingColumn(object)
        self.multiple = GrowingColumn(np.int64)
        self.units = GrowingColumn(np.int64)
        self.divisor = GrowingColumn(np.int64)
        self.step = GrowingColumn(np.int64)

    def extend(self, by_series: Sequence[tuple[Template, ...]]) -> None:
        counts = np.fromiter(map(len, by_series), np.int32, len(by_series))
        self._start_of_series.extend(len(self.tail) + counts.cumsum(dtype=np.int32) - counts)
        self._count_of_series.extend(counts)
        if not counts.any():
            return
        id_ends, tails, multiples, units, divisors, steps = zip(*chain.from_iterable(by_series), strict=True)
        self.id_end.extend(np.array(id_ends, np.bytes_))
        self.tail.extend(objects(tails))
        self.multiple.extend(np.array(multiples, np.int64))
        self.units.extend(whole_numbers(units))
        self.divisor.extend(whole_numbers(divisors))
        self.step.extend(np.array(steps, np.int64))

    def records_of(self, series: Numbers) -> Records:
        """The records of rows with these series' numbers."""
        counts = self._count_of_series.values.take(series)
        rows = np.repeat(np.arange(len(series)), counts)
        first_record_of_row = counts.cumsum() - counts
        place_in_series = np.arange(len(rows)) - first_record_of_row.take(rows)
        return Records(rows, self.first_of(series).take(rows) + place_in_series)

    def first_of(self, series: Numbers) -> Numbers:
        """Where each of these series' templates start."""
        return self._start_of_series.values.take(series)

    def of_series(self, series: Numbers) -> list[tuple[Template, ...]]:
        """Each of these series' templates, as they were put in."""
        chosen = self.records_of(series).template
        fields = self.id_end, self.tail, self.multiple, self.units, self.divisor, self.step
        columns = (column.values[chosen].tolist() for column in fields)
        templates = map(Template, *columns)
        return [tuple(islice(templates, count)) for count in self._count_of_series.values[series].tolist()]


def _could_overflow(units: NDArray[Any], divisor: NDArray[Any], step: Numbers, contracts: int) -> bool:
    """Whether a payment for so many contracts could pass 63 bits, in the rounding or in the end."""
    if units.dtype == object or divisor.dtype == object:
        return True
    in_rounding = 2 * (int(abs(units).max(initial=0)) * contracts + int(divisor.max(initial=0)))
    in_the_end = int((abs(units) // divisor + 1).max(initial=0)) * contracts * int(step.max(initial=0))
    return max(in_rounding, in_the_end) >= _OVERFLOW


class TemplateTable:
    """The templates of many series, each under a number. It only grows, so a number that it has given stays good."""

    def __init__(self) -> None:
        self.positions = TopicTemplates()
        self.payments = TopicTemplates()
        self.cancellations = TopicTemplates()
        self.findings: dict[int, tuple[NamedFinding, ...]] = {}
        self.has_findings = GrowingColumn(np.bool_)
        self.contributions: dict[Contribution, int] = {}
        """The distinct ones, numbered in order."""
        self.contribution_of_series = GrowingColumn(np.int32)
        self.checksum_of_series = GrowingColumn(np.int64)
        self.products: dict[Product | None, int] = {}
        """The distinct ones, numbered in order. Rows with no contracts have none."""
        self.product_of_series = GrowingColumn(np.int32)

    def __len__(self) -> int:
        return len(self.has_findings)

    def extend(
        self, new: list[Templates], checksums: Sequence[int] = (), products: Sequence[Product | None] = ()
    ) -> range:
        """Adds series, and gives their numbers. Only a table that serves totals needs the checksums and products."""
        numbers = range(len(self), len(self) + len(new))
        if not new:
            return numbers
        positions, payments, cancellations, findings, contributions = zip(*new, strict=True)
        self.positions.extend(positions)
        self.payments.extend(payments)
        self.cancellations.extend(cancellations)
        self.has_findings.extend(np.fromiter(map(bool, findings), np.bool_))
        self.findings.update((number, some) for number, some in zip(numbers, findings, strict=True) if some)
        self.contribution_of_series.extend(_numbered(contributions, self.contributions))
        self.checksum_of_series.extend(np.array(checksums, np.int64))
        self.product_of_series.extend(_numbered(products, self.products))
        return numbers


def _numbered(values: Iterable[Any], numbers: dict[Any, int]) -> NDArray[np.int32]:
    """Each value's number. A new value is given the next one."""
    return np.array([numbers.setdefault(each, len(numbers)) for each in values], np.int32)


class RowTemplates(NamedTuple):
    """The templates of some rows: a table, and each row's number in it."""

    table: TemplateTable
    numbers: Numbers

    @staticmethod
    def of(entries: Iterable[Templates], numbers: Numbers) -> "RowTemplates":
        table = TemplateTable()
        table.extend(list(entries))
        return RowTemplates(table, numbers)

    def take(self, rows: Numbers | slice) -> "RowTemplates":
        return RowTemplates(self.table, self.numbers[rows])

    def each(self) -> list[Templates]:
        """Each row's templates as objects, less their contribution."""
        table, numbers = self
        topics = (each.of_series(numbers) for each in (table.positions, table.payments, table.cancellations))
        findings = (table.findings.get(number, ()) for number in numbers.tolist())
        return list(map(Templates, *topics, findings))

    def hashes(self, rows: Rows) -> Hashes:
        """A hash of each row's account, contracts and terms."""
        return row_hashes(rows.account, self.table.checksum_of_series.values[self.numbers], rows.long, rows.short)

    def rows_with_findings(self) -> list[int]:
        return list(np.flatnonzero(self.table.has_findings.values[self.numbers]).tolist())

    def payments(self, rows: Rows) -> PaymentRecords:
        """What the rows are owed. The payments topic, the journal's totals and a preview all come from this."""
        templates = self.table.payments
        row, template = templates.records_of(self.numbers)
        long = rows.long[row]
        short = rows.short[row]
        units = templates.units.values[template]
        divisor = templates.divisor.values[template]
        step = templates.step.values[template]
        multiple = templates.multiple.values[template]
        most_contracts = int(np.maximum(long, short).max(initial=0)) * int(multiple.max(initial=0))
        if _could_overflow(units, divisor, step, most_contracts):
            units = units.astype(object)
            divisor = divisor.astype(object)
        net_contracts, amounts = _owed_by_columns((units, divisor, step), multiple, long, short)
        is_paid = amounts != 0
        return PaymentRecords(row[is_paid], template[is_paid], net_contracts[is_paid], amounts[is_paid])

    def payments_by_kind(self, rows: Rows) -> Iterable[tuple[PaymentKind, PaymentRecords]]:
        """The same, in groups that each have one `PaymentKind`."""
        payments = self.payments(rows)
        series = self.numbers[payments.row]
        of_record = self.table.contribution_of_series.values[series]
        place_in_series = payments.template - self.table.payments.first_of(series)
        contributions = list(self.table.contributions)
        for number in np.flatnonzero(np.bincount(of_record)).tolist():
            for place, kind in enumerate(contributions[number].payments):
                chosen = (of_record == number) & (place_in_series == place)
                yield kind, PaymentRecords(*(column[chosen] for column in payments))

    def are_held(self) -> Flags:
        """Whether each row is held, by itself or with its event."""
        is_hold = np.array([each.hold is not None for each in self.table.contributions])
        held: Flags = is_hold[self.table.contribution_of_series.values[self.numbers]]
        return held

    def touched_by(self, events: Collection[EventKey]) -> Flags:
        """Whether each row is adjusted, held or warned of by one of the events."""
        is_theirs = np.array([any(event in events for event in each.events) for each in self.table.contributions])
        touched: Flags = is_theirs[self.table.contribution_of_series.values[self.numbers]]
        return touched

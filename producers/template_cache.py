"""Keeps the templates of one day's series under one set of adjustments, so that each is worked out once."""

from itertools import repeat

import numpy as np

from ..engine.census import Landing, landings
from ..engine.outcome import Outcome
from ..engine.schedule import Schedule, outcome_of
from ..schemas.columnar.walker import Numbers
from ..schemas.fields import MAX_COUNT
from ..schemas.position import OrderBook, Series
from .rows import Rows, Shape, SharedTerms
from .template_shapes import ShapeTemplates, landing_hash
from .template_table import RowTemplates, TemplateTable
from .templates import NOTHING, Templates, templates_if_too_large, templates_of, templates_of_orders

MAX_SERIES = 2_000_000
"""More than any exchange lists. The day's rows keep their series in memory anyway, so a lower limit saves little."""
_SERIES_PER_PIECE = 5000
_NOTHING = 0
_UNKNOWN = -1


class TemplateCache:
    """Gives each series a number in a `TemplateTable`. It starts again when full."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._safe_contracts = MAX_COUNT
        """No position of up to this size is too large for any series so far."""
        self._first_to_land: dict[int, bytes] = {}
        self.contested: set[bytes] = set()
        """The old series that may land on the same new one as another, in any partition so far."""
        self._start_again()

    def __len__(self) -> int:
        return len(self._table)

    def for_rows(self, rows: Rows) -> RowTemplates:
        """Each row's templates: its series', unless the row is empty or too large for them."""
        if len(self) > MAX_SERIES:
            self._start_again()
        numbers = self._numbers_of(rows)
        largest = np.maximum(rows.long, rows.short)
        numbers[largest == 0] = _NOTHING
        holds_by_row = self._holds_for_oversized_rows(rows, largest)
        oversized = list(holds_by_row)
        numbers[oversized] = self._add(rows.terms[oversized].tolist(), list(holds_by_row.values()))
        return RowTemplates(self._table, numbers)

    def outcome(self, terms: SharedTerms) -> Outcome | None:
        """Asks the engine about a series. The answer is not kept."""
        model = terms.model()
        return outcome_of(self._schedule, model) if isinstance(model, Series) else None

    def landings(self, terms: SharedTerms) -> tuple[Landing, ...]:
        outcome = self.outcome(terms)
        return landings(outcome) if outcome else ()

    def _start_again(self) -> None:
        self._numbers: dict[SharedTerms, int] = {}
        self._shapes: dict[tuple[Shape, bool], ShapeTemplates] = {}
        """By shape, and by whether its series have no price."""
        self._untouched: set[Shape] = set()
        self._table = TemplateTable()
        self._table.extend([NOTHING], [0], [None])

    def _add(self, series: list[SharedTerms], templates: list[Templates]) -> range:
        checksums = [terms.checksum() for terms in series]
        return self._table.extend(templates, checksums, [terms.shape.counted_as for terms in series])

    def _numbers_of(self, rows: Rows) -> Numbers:
        known = self._numbers
        # A loop in C, as this is done for every row.
        numbers = np.fromiter(map(known.get, rows.terms.tolist(), repeat(_UNKNOWN)), np.int64, len(rows))
        is_new = numbers == _UNKNOWN
        missed = rows.terms[is_new].tolist()
        distinct = list(dict.fromkeys(missed))
        for start in range(0, len(distinct), _SERIES_PER_PIECE):
            some = distinct[start : start + _SERIES_PER_PIECE]
            added = self._add(some, [self._templates(terms) for terms in some])
            known.update(zip(some, added, strict=True))
        numbers[is_new] = [known[terms] for terms in missed]
        return numbers

    def _holds_for_oversized_rows(self, rows: Rows, largest: Numbers) -> dict[int, Templates]:
        held = {}
        for row in np.flatnonzero(largest > self._safe_contracts).tolist():
            terms = rows.terms[row]
            outcome = self.outcome(terms)
            if outcome and largest[row] > outcome.most_contracts:
                held[row] = templates_if_too_large(outcome, int(largest[row]), terms.identity)
        return held

    def _templates(self, terms: SharedTerms) -> Templates:
        if terms.shape in self._untouched:
            return NOTHING
        shape = self._shapes.get((terms.shape, terms.price is None))
        found = shape.of(terms) if shape else None
        if found is None:
            return self._from_the_engine(terms)
        templates, landed = found
        self._note_landings(terms.identity, landed)
        return templates

    def _from_the_engine(self, terms: SharedTerms) -> Templates:
        model = terms.model()
        if isinstance(model, OrderBook):
            return templates_of_orders(self._schedule, model, terms.identity)
        outcome = outcome_of(self._schedule, model)
        if outcome is None:
            if model.is_option:  # Not futures: another of this shape may be warned of for its price.
                self._untouched.add(terms.shape)
            return NOTHING
        self._note_landings(terms.identity, [landing_hash(*each.place) for each in landings(outcome)])
        self._safe_contracts = min(self._safe_contracts, outcome.most_contracts)
        if not outcome.most_contracts:  # Even one contract becomes too many, perhaps for 64 bits.
            return templates_if_too_large(outcome, 1, terms.identity)
        if ShapeTemplates.can_stand_for_its_shape(outcome):
            self._shapes[terms.shape, terms.price is None] = ShapeTemplates(outcome)
        return templates_of(outcome, terms.identity)

    def _note_landings(self, old_series: bytes, landed: list[int]) -> None:
        for place in landed:
            first = self._first_to_land.setdefault(place, old_series)
            if first != old_series:
                self.contested.update((first, old_series))

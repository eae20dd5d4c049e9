"""Chooses the inputs that get a second opinion."""

from zlib import crc32

import numpy as np

from ...schemas.columnar.walker import Flags
from ..log.decoding import Decoder
from ..log.interface import Batch
from ..service.selector import Selector

FIRST_ACCOUNTS = 25
ONE_ACCOUNT_IN = 100


class Sample:
    """One record of each watched series and of each other listing, and every record of some accounts."""

    def __init__(self, selector: Selector, seed: int, every_record: bool) -> None:
        self._selector = selector
        self._seed = seed
        self._every_record = every_record
        self._seen: set[int] = set()
        self._accounts: dict[bytes | None, bool] = {}
        self.offsets: set[int] = set()

    def start_partition(self) -> None:
        self._accounts = {}
        self.offsets = set()

    def has_account(self, key: bytes | None) -> bool:
        if key not in self._accounts:
            is_drawn = (crc32(key or b"") + self._seed) % ONE_ACCOUNT_IN == 0
            self._accounts[key] = self._every_record or is_drawn or len(self._accounts) < FIRST_ACCOUNTS
        return self._accounts[key]

    def choose(self, batch: Batch, is_watched: Flags, decoder: Decoder) -> Flags:
        """Which of a batch's records are in the sample.

        Series are told apart by their bytes here, and not by the service's cache, which is among the suspects."""
        chosen = np.zeros(len(is_watched), np.bool_)
        for reader in self._selector.readers(batch, decoder):
            columns = reader.read(batch.values)
            for names, among in (
                (self._selector.shared_fields, is_watched),
                (self._selector.listing_fields, ~is_watched),
            ):
                rows = np.flatnonzero(among & columns.walked)
                hashes = map(hash, zip(*(spans.each() for spans in columns.spans(names, rows)), strict=True))
                firsts = dict(zip(list(hashes)[::-1], rows[::-1].tolist(), strict=True))
                chosen[[firsts[new] for new in firsts.keys() - self._seen]] = True
                self._seen.update(firsts)
        self.offsets.update(batch.offsets[row] for row in np.flatnonzero(chosen).tolist())
        wanted = {key for key in dict.fromkeys(batch.keys) if self.has_account(key)}
        return chosen | np.fromiter(map(wanted.__contains__, batch.keys), np.bool_, len(chosen))

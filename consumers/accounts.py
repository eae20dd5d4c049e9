"""Checks that a record's key is its account, and that it is on that account's partition."""

from collections.abc import Sequence
from functools import partial
from operator import eq

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter

from ..schemas.errors import InvalidRecord, quoted
from ..schemas.fields import Name
from .columns import Flags, Pieces
from .cursor import Layout
from .piece_memo import PieceMemo

MAX_ACCOUNTS = 100_000
_NAME = TypeAdapter[str](Name).validator


class Accounts:
    """One position on two partitions would be paid twice."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._known = PieceMemo(partial(_placed, layout), MAX_ACCOUNTS, [("name", object), ("home", np.intp)])

    def check(self, partition: int, key: bytes | None, account: str) -> None:
        if key != account.encode():
            raise InvalidRecord(f"its key must be its account, {quoted(account)}, as plain UTF-8")
        if (home := self._layout.partition_of(key)) != partition:
            raise InvalidRecord(
                f"{quoted(account)} belongs on partition {home}; use the {self._layout.partitioner} partitioner"
            )

    def check_many(
        self, partition: int, keys: Sequence[bytes | None], accounts: Pieces
    ) -> tuple[NDArray[np.object_], Flags]:
        """One shared copy of each account, and whether it is a valid name that passes `check`."""
        names, homes = self._known.fields_of(accounts)
        passes = homes == partition
        if (listed := names.tolist()) != keys:
            passes &= np.fromiter(map(eq, listed, keys), np.bool_, len(keys))
        return names, passes


def _placed(layout: Layout, account: bytes) -> tuple[bytes, int]:
    try:
        _NAME.validate_python(account.decode())
    except ValueError:
        return account, -1
    return account, layout.partition_of(account)

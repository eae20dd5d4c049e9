"""Checksums of sets of positions. Each is a sum that wraps round, so rows can come and go in any order.

They are stored in the journal, in decisions and in manifests, so they must never change.
"""

from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

CHECKSUMS = 2**63
"""A sum wraps round at this, so that it fits a record."""
_MULTIPLIER = 0x9E3779B97F4A7C15
_BYTE_WEIGHTS = np.array([pow(_MULTIPLIER, place + 1, 2**64) for place in range(256)], np.uint64)

Hashes = NDArray[np.uint64]


def hash_of(text: str) -> int:
    """A 63-bit hash that is the same in every process."""
    return int.from_bytes(blake2b(text.encode(), digest_size=8).digest()) >> 1


def row_hashes(accounts: NDArray[np.bytes_], *numbers: NDArray[np.int64]) -> Hashes:
    """A hash of each row's account and numbers."""
    table = np.ascontiguousarray(accounts).view(np.uint8).reshape(len(accounts), accounts.itemsize)
    hashes = _mixed(table @ _BYTE_WEIGHTS[: accounts.itemsize])
    for column in numbers:
        hashes = _mixed(hashes + column.astype(np.uint64))
    return hashes


def checksum_of(hashes: Hashes) -> int:
    """The checksum of the rows with these hashes."""
    return int(hashes.sum()) % CHECKSUMS


def _mixed(hashes: Hashes) -> Hashes:
    """Spreads each bit over all the others, so that two changes do not cancel in a sum."""
    for _ in range(2):
        hashes = (hashes ^ (hashes >> np.uint64(31))) * np.uint64(_MULTIPLIER)
    return hashes ^ (hashes >> np.uint64(29))

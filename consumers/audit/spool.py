"""Sorts records into temporary files by key, so that an audit holds only a few accounts in memory at once."""

import marshal
from pathlib import Path
from typing import Any
from zlib import crc32

import numpy as np

from ..log.interface import Batch

RECORDS_PER_BUCKET = 40_000
_WITHOUT_REFERENCES = 2
"""Later versions of `marshal` look for shared objects, which takes longer than all the rest."""


class Spool:
    """Temporary files for each topic. All of an account's records go to the same bucket."""

    def __init__(self, folder: Path, records: int) -> None:
        self._folder = folder
        self.buckets = records // RECORDS_PER_BUCKET + 1

    def add(self, topic: str, batch: Batch) -> None:
        keys: Any = batch.keys if all(batch.keys) else [key or b"" for key in batch.keys]
        buckets = np.fromiter(map(crc32, keys), np.int64, len(keys)) % self.buckets
        order = buckets.argsort(kind="stable")
        used, firsts = np.unique(buckets[order], return_index=True)
        columns = [np.array(column, object) for column in (batch.offsets, batch.keys, batch.values)]
        for bucket, places in zip(used, np.split(order, firsts[1:]), strict=False):
            with (self._folder / f"{topic}-{bucket}").open("ab") as file:
                data = marshal.dumps([column[places].tolist() for column in columns], _WITHOUT_REFERENCES)
                file.write(len(data).to_bytes(8) + data)

    def take(self, topic: str, bucket: int) -> Batch:
        """A bucket's records, in the order in which they were added."""
        columns: list[list[Any]] = [[], [], []]
        if (path := self._folder / f"{topic}-{bucket}").exists():
            with path.open("rb") as file:
                while size := int.from_bytes(file.read(8)):
                    for column, more in zip(columns, marshal.loads(file.read(size)), strict=True):
                        column += more
        return Batch._make((*columns, 0))

    def discard(self, topic: str) -> None:
        for bucket in range(self.buckets):
            (self._folder / f"{topic}-{bucket}").unlink(missing_ok=True)

"""Sorts records into temporary files by key, so that an audit holds only a few accounts in memory at once."""

import marshal
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from zlib import crc32

Record = tuple[int, bytes | None, bytes | None]
"""Offset, key and value."""
RECORDS_PER_BUCKET = 20_000


class Spool:
    def __init__(self, folder: Path, records: int) -> None:
        self._folder, self.buckets = folder, records // RECORDS_PER_BUCKET + 1

    def add(self, topic: str, records: Iterable[Record]) -> None:
        by_bucket: dict[int, list[Record]] = defaultdict(list)
        for record in records:
            by_bucket[crc32(record[1] or b"") % self.buckets].append(record)
        for bucket, some in by_bucket.items():
            with (self._folder / f"{topic}-{bucket}").open("ab") as file:
                data = marshal.dumps(some)
                file.write(len(data).to_bytes(8) + data)

    def take(self, topic: str, bucket: int) -> list[Record]:
        """A bucket's records, in the order in which they were added."""
        return [record for some in self._chunks(self._folder / f"{topic}-{bucket}") for record in some]

    def discard(self, topic: str) -> None:
        for bucket in range(self.buckets):
            (self._folder / f"{topic}-{bucket}").unlink(missing_ok=True)

    @staticmethod
    def _chunks(path: Path) -> Iterator[list[Record]]:
        if path.exists():
            with path.open("rb") as file:
                while size := int.from_bytes(file.read(8)):
                    yield marshal.loads(file.read(size))

"""Gives any input as a plain file that can be read several times: standard input, a pipe, a .gz or a .zip."""

import gzip
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import NamedTemporaryFile, TemporaryDirectory
from typing import IO

from ...schemas.errors import ExdateError, listed, quoted

STANDARD_INPUT = Path("-")
MAX_UNPACKED_BYTES = 2 << 30
ZIP_START = b"PK\x03\x04"
_GZIP_START = b"\x1f\x8b"
_CHUNK = 1 << 20


@dataclass(frozen=True)
class Source:
    """An input under the name that the user knows it by, and where its bytes are."""

    name: str
    path: Path

    def __str__(self) -> str:
        return self.name

    @property
    def short_name(self) -> str:
        return Path(self.name).name


def source_of(path: Path) -> Source:
    """Raises `ExdateError` or `OSError`."""
    is_a_stream = path == STANDARD_INPUT or (path.exists() and not (path.is_file() or path.is_dir()))
    source = _kept(path) if is_a_stream else Source(str(path), path)
    state = source.path.stat()
    return _unpacked(source, state.st_mtime_ns, state.st_size)


@cache
def _scratch() -> TemporaryDirectory[str]:
    """It is removed when the program ends."""
    return TemporaryDirectory(prefix="exdate-")


@cache
def _kept(stream: Path) -> Source:
    if stream == STANDARD_INPUT:
        return _copied("standard input", sys.stdin.buffer)
    with stream.open("rb") as file:
        return _copied(str(stream), file)


@cache
def _unpacked(source: Source, *_: int) -> Source:
    """The further arguments tell a file from an earlier one of the same name."""
    with source.path.open("rb") as file:
        start = file.read(len(ZIP_START))
    if start.startswith(_GZIP_START):
        with _unpacking(source), gzip.open(source.path) as packed:
            return _copied(source.name, packed)  # type: ignore[arg-type]
    if start != ZIP_START:
        return source
    with _unpacking(source), zipfile.ZipFile(source.path) as archive:
        names = [each.filename for each in archive.infolist() if not each.is_dir() and not _is_litter(each.filename)]
        if "[Content_Types].xml" in names or "mimetype" in names:  # A workbook is a zip file too.
            return source
        if len(names) != 1:
            raise ExdateError(
                f"{source}: a .zip must hold one table, and it has {listed(map(quoted, names)) or 'none'}"
            )
        with archive.open(names[0]) as packed:
            return _copied(source.name, packed)


def _is_litter(name: str) -> bool:
    return name.startswith("__MACOSX/") or Path(name).name == ".DS_Store"


@contextmanager
def _unpacking(source: Source) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, RuntimeError, UnicodeError) as error:
        cause = "it is damaged, cut short or locked, so it is not a readable .xlsx workbook, .zip or .gz"
        raise ExdateError(f"{source}: {cause} ({quoted(error)})") from None


def _copied(name: str, stream: IO[bytes]) -> Source:
    with NamedTemporaryFile(dir=_scratch().name, delete=False) as copy:
        while chunk := stream.read(_CHUNK):
            if copy.tell() + len(chunk) > MAX_UNPACKED_BYTES:
                raise ExdateError(f"{name}: it comes to more than 2 GiB; split it, or give it as a plain file")
            copy.write(chunk)
    return Source(name, Path(copy.name))

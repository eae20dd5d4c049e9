"""An XML file as a sheet: one row for each element of a name, with its own attributes and its ancestors'."""

from collections.abc import Iterator
from typing import NamedTuple
from xml.parsers import expat

from ...schemas.errors import ExdateError
from .options import ReadOptions
from .sheets import MAX_COLUMNS, MAX_LINE, Rows, SourceRow
from .sources import Source

MAX_DEPTH = 32
_CHUNK = 1 << 20
_TOO_LONG = f"an element is longer than {MAX_LINE:,} characters"


class _Element(NamedTuple):
    line: int
    attributes: dict[str, str]


class XmlSheet:
    """The elements of one name as rows, under a header on line 0.

    An ancestor's attribute is headed as `FlexStatement.toDate`.
    """

    delimiter = ""
    commas_only_separate = False

    def __init__(self, source: Source, encoding: str, element: str, options: ReadOptions) -> None:
        self.name = str(source)
        self._source = source
        self._encoding = encoding
        self._element = element
        self._options = options
        self.headings: dict[str, None] = {}
        for _, attributes in self._elements():
            if not attributes.keys() <= self.headings.keys():
                self.headings |= dict.fromkeys(attributes)
                if len(self.headings) > MAX_COLUMNS:
                    raise ExdateError(f"{source}: {element} has more than {MAX_COLUMNS:,} attributes")

    def rows(self, *, show_progress: bool = False) -> Rows:
        """Yields the header, and then a row for each element."""
        yield SourceRow(0, list(self.headings))
        for line, attributes in self._elements(show_progress=show_progress):
            yield SourceRow(line, [attributes.get(heading, "") for heading in self.headings])

    def _elements(self, *, show_progress: bool = False) -> Iterator[_Element]:
        parser = expat.ParserCreate()
        found: list[_Element] = []
        inherited: list[dict[str, str]] = [{}]  # For each open element, the attributes that its children inherit.

        def refuse(cause: str) -> ExdateError:
            return ExdateError(f"{self.name} line {parser.CurrentLineNumber}: {cause}")

        def start(tag: str, attributes: dict[str, str]) -> None:
            if len(inherited) > MAX_DEPTH:
                raise refuse(f"the XML is nested more than {MAX_DEPTH} deep")
            if sum(map(len, attributes.values())) > MAX_LINE:
                raise refuse(_TOO_LONG)
            if tag == self._element:
                found.append(_Element(parser.CurrentLineNumber, attributes | inherited[-1]))
                attributes = {}
            inherited.append(inherited[-1] | {f"{tag}.{name}": value for name, value in attributes.items()})

        def doctype(*_: object) -> None:
            raise refuse("XML with a DOCTYPE is not read, since its entities could hide or multiply rows")

        parser.StartElementHandler = start
        parser.StartDoctypeDeclHandler = doctype
        parser.EndElementHandler = lambda _: inherited.pop()
        size = self._source.path.stat().st_size
        done = 0
        unfinished = 0  # How much the parser has been given since it last came to the end of anything.
        with self._source.path.open(encoding=self._encoding) as file:
            while True:
                text = file.read(_CHUNK)
                is_at_end = not text
                reached = parser.CurrentByteIndex
                try:
                    # The parser refuses white space before the declaration.
                    parser.Parse(text if done else text.lstrip(), is_at_end)
                except expat.ExpatError as error:
                    raise refuse(f"not well-formed XML ({expat.ErrorString(error.code)})") from None
                unfinished = unfinished + len(text) if parser.CurrentByteIndex == reached else 0
                if unfinished > 2 * MAX_LINE:
                    raise refuse(_TOO_LONG)
                yield from found
                found.clear()
                done = size if is_at_end else min(size, done + len(text))
                if show_progress:
                    self._options.progress(self._source.short_name, done, size)
                if is_at_end:
                    return

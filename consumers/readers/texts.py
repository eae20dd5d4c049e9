"""The texts of the events that stand, whether or not the planner has come to them."""

from collections.abc import Callable, Iterable

from ...engine.revisions import Texts, with_text
from ...schemas.event import Event, EventKey
from ...schemas.topics import EVENT_LOG, EVENTS
from ...schemas.wire import Wire
from ..log.decoding import Decoder
from ..log.history import History
from ..log.interface import Log, scan
from ..log.progress import Progress
from ..service.planning_step import decoded


def standing_texts(
    log: Log, wire: Wire, history: History, progress: Progress, keys: Iterable[EventKey]
) -> dict[EventKey, Texts]:
    """Those of some planned events, and of all that are unread. `progress` must have been read before `history`."""
    texts = {each.key: each.texts for each in map(history.at, keys) if each}
    start = progress.offsets.get(EVENT_LOG, 0)
    for batch in scan(log, EVENT_LOG, start, log.stable_ends([EVENT_LOG])[EVENT_LOG]):
        for event in decoded(Decoder(wire, EVENTS, None), Event, batch, []):
            texts[event.key] = with_text(texts.get(event.key, ()), event)
    return texts


def texts_where(log: Log, wire: Wire, is_wanted: Callable[[EventKey], bool]) -> dict[EventKey, Texts]:
    """Reads the topics, and gives the texts of the events that are wanted."""
    progress = Progress.read(log, log.last_committed)
    history = History(log, wire).load()
    texts = standing_texts(log, wire, history, progress, filter(is_wanted, history.versions))
    return {key: each for key, each in texts.items() if is_wanted(key)}

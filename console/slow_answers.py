"""Lets a page say that it is working, where an answer takes longer than a person should wait in silence."""

from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from math import inf
from threading import Lock
from time import monotonic
from typing import Any, TypeVar

from ..schemas.errors import Unavailable

T = TypeVar("T")
_MOST_QUESTIONS = 20
_FRESH_SECONDS = 3
"""An answer that nobody has fetched by then is dropped, so that none is shown when it is old."""


class StillWorking(Exception):
    """The answer is on its way. Ask again."""


@dataclass
class _Asked:
    future: Future[Any]
    answered_at: float = inf

    def note_the_time(self, _: Future[Any]) -> None:
        self.answered_at = monotonic()


class SlowAnswers:
    """Works on one question at a time, and keeps each answer until it is fetched."""

    def __init__(self) -> None:
        self._worker = ThreadPoolExecutor(1)
        self._lock = Lock()
        self._asked: dict[Hashable, _Asked] = {}

    def close(self) -> None:
        self._worker.shutdown(wait=False, cancel_futures=True)

    def answer(self, question: Hashable, work: Callable[[], T], patience: float | None) -> T:
        """Raises `StillWorking` after `patience` seconds. The same question then picks up the same work."""
        future: Future[T] = self._future(question, work)
        if not wait([future], patience).done:
            raise StillWorking
        with self._lock:
            self._asked.pop(question, None)
        return future.result()

    def _future(self, question: Hashable, work: Callable[[], Any]) -> Future[Any]:
        with self._lock:
            oldest = monotonic() - _FRESH_SECONDS
            self._asked = {other: each for other, each in self._asked.items() if each.answered_at > oldest}
            if question not in self._asked:
                if len(self._asked) >= _MOST_QUESTIONS:
                    raise Unavailable("the console is busy with other pages; try again in a moment")
                asked = _Asked(self._worker.submit(work))
                asked.future.add_done_callback(asked.note_the_time)
                self._asked[question] = asked
            return self._asked[question].future

"""A run is a coroutine, which pauses where it waits for nodes in another process. Other runs go on meanwhile.

In one process nothing pauses, so each run ends before the next begins. There is no event loop: a notebook has its own.
"""

from __future__ import annotations

import types
from collections import deque
from collections.abc import Callable, Coroutine, Generator, Iterable, Iterator
from typing import Any, TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")


@types.coroutine
def pause() -> Generator[None, None, None]:
    """Every other run that is under way goes on to its next pause before this one does."""
    yield


def interleaved(
    work: Callable[[Item], Coroutine[Any, Any, Value]], items: Iterable[Item], at_once: int
) -> Iterator[tuple[Item, Value]]:
    """Each item with the result of its work, as they finish. They begin in order."""
    unbegun = deque(items)
    under_way: deque[tuple[Item, Coroutine[Any, Any, Value]]] = deque()
    try:
        while unbegun or under_way:
            if unbegun and len(under_way) < at_once:
                item = unbegun.popleft()
                coroutine = work(item)
            else:
                item, coroutine = under_way.popleft()
            try:
                coroutine.send(None)
            except StopIteration as end:
                yield item, end.value
            else:
                under_way.append((item, coroutine))
    finally:
        for _, coroutine in under_way:
            coroutine.close()


def completed(coroutine: Coroutine[Any, Any, Value]) -> Value:
    """Its result, with nothing else done in its pauses."""
    try:
        while True:
            coroutine.send(None)
    except StopIteration as end:
        return end.value

"""The last few epochs of a source, for rovers whose turn comes a little later."""

from collections import deque
from typing import Generic, TypeVar

CATCH_UP_S = 0.5
"""An epoch that has waited longer than this is passed over if a newer one has come."""
_KEPT = 64

Item = TypeVar("Item")


class Recent(Generic[Item]):
    def __init__(self) -> None:
        self.count = 0
        """Items so far. They are numbered from one."""
        self._items: deque[tuple[float, Item]] = deque(maxlen=_KEPT)

    @property
    def latest(self) -> Item | None:
        return self._items[-1][1] if self._items else None

    def add(self, item: Item, now_s: float) -> None:
        self.count += 1
        self._items.append((now_s, item))
        self._forget(now_s)

    def after(self, number: int, now_s: float) -> tuple[int, Item] | None:
        """The next item worth sending to a reader who has had `number`, with its own number."""
        self._forget(now_s)
        unread = min(self.count - number, len(self._items))
        return (self.count - unread + 1, self._items[-unread][1]) if unread > 0 else None

    def _forget(self, now_s: float) -> None:
        while len(self._items) > 1 and now_s - self._items[0][0] > CATCH_UP_S:
            self._items.popleft()

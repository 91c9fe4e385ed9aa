"""When a station's next epoch is due, learned from its past ones."""

from collections import deque
from math import gcd, inf

MIN_ABSENCE_S = 5.0
"""A station counts as present until this long after its last epoch, or 2.5 of its usual pauses if that is longer."""

_USUAL_INTERVALS_S = (1, 2, 5, 10, 15, 30, 60)
_LONGEST_PAUSE_S = 30.0
_MEMORY = 4


class Cadence:
    """Epochs are named by their whole GPS second; `now_s` and `heard_s` are arrival times."""

    def __init__(self, second: int, now_s: float) -> None:
        self.second = second
        self.heard_s = now_s
        self.interval_s = 0
        """Zero until it is known."""
        self._steps_s: deque[int] = deque(maxlen=_MEMORY)
        self._pauses_s: deque[float] = deque(maxlen=_MEMORY)

    def note(self, second: int, now_s: float, continuous: bool) -> None:
        if continuous and second > self.second:
            self._steps_s.append(second - self.second)
            self._pauses_s.append(min(now_s - self.heard_s, _LONGEST_PAUSE_S))
            self.interval_s = gcd(*self._steps_s)
        self.second, self.heard_s = second, now_s

    def next_after(self, second: int) -> float:
        """The first epoch later than `second` that the station should still send."""
        elapsed_s = max(second - self.second, 0)
        if self.interval_s:
            return self.second + (elapsed_s // self.interval_s + 1) * self.interval_s
        return self.second + next((step_s for step_s in _USUAL_INTERVALS_S if step_s > elapsed_s), inf)

    def is_present(self, now_s: float) -> bool:
        return now_s - self.heard_s <= max(MIN_ABSENCE_S, 2.5 * max(self._pauses_s, default=_LONGEST_PAUSE_S))

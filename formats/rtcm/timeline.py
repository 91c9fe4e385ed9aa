"""Keeping the date of a stream whose observations carry only a time of week or of day."""

from collections import Counter, deque
from collections.abc import Callable
from statistics import median_low
from typing import Generic, NamedTuple, TypeVar

from formats.rtcm.dates import ERA_S, Claim, Trust
from gnss.time import DAY_S, WEEK_S, leap_seconds, unwrap_time

MAX_STEP_S = 120.0
"""An epoch further ahead than this (or than 2.5 intervals), or behind, waits for the next one to confirm it."""
_CONFIRMING_STEP_S = 3600.0
_LIVE_S = 3600.0
_VOTES_TO_OVERRULE = 3
_LAST_KNOWN_LEAP_S = leap_seconds(float("inf"))

Item = TypeVar("Item")


class Tag(NamedTuple):
    """A time on the GPS scale, known only modulo a week or a day."""

    partial_s: float
    period_s: int

    def near(self, gpst_s: float) -> float:
        return unwrap_time(self.partial_s, self.period_s, gpst_s)


class Timeline(Generic[Item]):
    """Dates epochs. Time follows the tags; the stream's claims, or failing them a hint, choose the week."""

    def __init__(self, near_s: float | None, clock: Callable[[], float] | None, skipped: Counter[str]) -> None:
        self.redatings = 0
        """How often the stream's content has moved the date."""
        self._extra_leap_s = 0
        """Leap seconds that the stream announces beyond our table."""
        self._hint_s, self._clock, self._skipped = near_s, clock, skipped
        self._claims: deque[Claim] = deque(maxlen=512)
        self._era_s: float | None = None
        self._trust = Trust.HINT
        self._dissent: list[int] = []
        self._recent_s: deque[float] = deque(maxlen=256)
        self._anchor_s: float | None = None
        """The latest epoch that followed on from another, so that one wild tag never sets it."""
        self._step_s = 0.0
        self._live = False
        self._doubted: tuple[Tag, Item] | None = None
        self._last_correction_s = 0.0

    @property
    def now_s(self) -> float | None:
        """The best idea of the stream's present time."""
        if self._clock and self._live:
            return self._clock()
        if self._anchor_s is not None:
            return self._anchor_s
        if self._claims:
            latest = list(self._claims)[-31:]
            stated = [claim.gpst_s for claim in latest if claim.trust == Trust.STATED]
            sure = [claim.gpst_s for claim in latest if claim.trust > Trust.WEAK]
            return stated[-1] if stated else median_low(sure or [claim.gpst_s for claim in latest])
        return self._hinted_s()

    @property
    def started(self) -> bool:
        return bool(self._recent_s)

    @property
    def knows_hour(self) -> bool:
        """Whether `now_s` is good enough to date a time of day, which a bare date is not."""
        return bool(self._recent_s or self._claims or self._clock)

    @property
    def era_s(self) -> float | None:
        """The middle of the 1024 weeks in which a 10-bit week lies."""
        if self._era_s is None and self._clock:
            return self._clock() + WEEK_S - ERA_S / 2
        return self._hint_s if self._era_s is None else self._era_s

    def claim(self, claim: Claim) -> None:
        self._claims.append(claim)
        if claim.trust >= Trust.FULL_WEEK and self._trust < Trust.FULL_WEEK:
            self._era_s = claim.gpst_s

    def announce_leap(self, gpst_s: float, leap_s: int) -> None:
        """Senders also put in 0 or a stale count, so only news from past the end of the table is believed."""
        if leap_seconds(gpst_s) == _LAST_KNOWN_LEAP_S and abs(leap_s - _LAST_KNOWN_LEAP_S - 2) <= 2:
            self._extra_leap_s = leap_s - _LAST_KNOWN_LEAP_S

    def gpst_from_utc(self, utc_s: float) -> float:
        return utc_s + leap_seconds(utc_s + leap_seconds(utc_s + _LAST_KNOWN_LEAP_S)) + self._extra_leap_s

    def date_correction(self, of_week_s: float) -> float:
        """Date an SSR message. In a stream of nothing else, these carry the user's date forward."""
        gpst_s = unwrap_time(of_week_s, WEEK_S, self.now_s or 0.0)
        if self._hint_s is not None and abs(gpst_s - self._last_correction_s) <= _CONFIRMING_STEP_S:
            self._hint_s = gpst_s
        self._last_correction_s = gpst_s
        return gpst_s

    def place(self, tag: Tag, item: Item) -> list[tuple[float, Item]]:
        """The epochs that can now be dated: usually this one, after a jump none, and then two."""
        if not self._recent_s:
            return self._begin(tag, item)
        last_s = self._recent_s[-1]
        gpst_s = tag.near(last_s)
        limit_s = max(MAX_STEP_S, 2.5 * self._step_s)
        if 0 < gpst_s - last_s <= limit_s and gpst_s not in self._recent_s:
            self._drop_doubted()
            self._step_s = gpst_s - last_s
            return [(self._accept(gpst_s), item)]

        gpst_s = tag.near(self.now_s or last_s)
        if self._vouched(gpst_s) and gpst_s not in self._recent_s:
            self._drop_doubted()
            self._trust = Trust.HINT
            return [(self._accept(gpst_s), item)]
        if gpst_s in self._recent_s:
            self._skipped["repeated epoch"] += 1
            return []
        if self._doubted:
            doubted_tag, doubted = self._doubted
            doubted_s = doubted_tag.near(gpst_s)
            step_s = gpst_s - doubted_s
            if step_s > 0 and (step_s <= _CONFIRMING_STEP_S or abs(doubted_s - last_s - step_s) < 1):
                self._doubted, self._trust, self._step_s = None, Trust.HINT, step_s
                gpst_s = self._accept(gpst_s)
                return [(doubted_tag.near(gpst_s), doubted), (gpst_s, item)]
        self._drop_doubted()
        self._doubted = tag, item
        return []

    def flush(self) -> list[tuple[float, Item]]:
        if self._doubted and not self._recent_s:
            (tag, item), self._doubted = self._doubted, None
            return [(self._accept(tag.near(self._start_s(tag))), item)]
        self._drop_doubted()
        return []

    def _hinted_s(self) -> float | None:
        return self._clock() if self._hint_s is None and self._clock else self._hint_s

    def _begin(self, tag: Tag, item: Item) -> list[tuple[float, Item]]:
        if tag.period_s == DAY_S and not self.knows_hour and not self._doubted:
            self._doubted = tag, item  # the next epoch may bring a time of week
            return []
        start_s = self._start_s(tag)
        gpst_s = self._accept(tag.near(start_s))
        self._anchor_s = start_s + gpst_s - tag.near(start_s)
        waiting, self._doubted = self._doubted, None
        return [(waiting[0].near(gpst_s), waiting[1]), (gpst_s, item)] if waiting else [(gpst_s, item)]

    def _start_s(self, tag: Tag) -> float:
        """What the first tag is dated from: the content, unless there is a hint and the content is days stale."""
        now_s, hinted_s = self.now_s or 0.0, self._hinted_s()
        if hinted_s is not None and abs(tag.near(now_s) - now_s) > DAY_S:
            return hinted_s
        if tag.period_s == DAY_S and not self.knows_hour and now_s % DAY_S == 0:
            return now_s + DAY_S / 2  # a bare date means the whole of that day
        return now_s

    def _vouched(self, gpst_s: float) -> bool:
        """Whether the wall clock of a live stream, or a fresh 1013, bears out a jump."""
        if self._clock and self._live and abs(self._clock() - gpst_s) <= MAX_STEP_S:
            return True
        return any(c.trust == Trust.STATED and c.weeks_after(gpst_s, MAX_STEP_S) is not None for c in self._claims)

    def _drop_doubted(self) -> None:
        if self._doubted:
            self._skipped["wild time tag"] += 1
            self._doubted = None

    def _weigh_claims(self, gpst_s: float) -> float:
        """Move a time to the week that the claims made since the last epoch call for."""
        claims, self._claims = self._claims, deque(maxlen=self._claims.maxlen)
        votes = Counter(claim.weeks_after(gpst_s) for claim in claims)
        # Of equally trusted claims the first one stands, so the majority goes first, and in a tie those that agree.
        for claim in sorted(
            claims, key=lambda c: (-c.trust, -votes[c.weeks_after(gpst_s)], c.weeks_after(gpst_s) != 0)
        ):
            weeks = claim.weeks_after(gpst_s)
            if weeks is None:
                continue
            self._dissent = [*self._dissent[1 - _VOTES_TO_OVERRULE :], weeks]
            outvoted = self._dissent.count(weeks) == _VOTES_TO_OVERRULE and claim.trust > Trust.WEAK
            if weeks and (claim.trust > self._trust or (outvoted and claim.trust == self._trust)):
                gpst_s += weeks * WEEK_S
                self._dissent = []
                self.redatings += 1
            elif weeks:
                continue
            self._trust = max(self._trust, claim.trust)
        return gpst_s

    def _accept(self, gpst_s: float) -> float:
        if self._claims:
            gpst_s = self._weigh_claims(gpst_s)
        if self._trust >= Trust.FULL_WEEK:
            self._era_s = gpst_s
        self._live = self._clock is not None and abs(self._clock() - gpst_s) < _LIVE_S
        self._anchor_s = gpst_s
        self._recent_s.append(gpst_s)
        return gpst_s

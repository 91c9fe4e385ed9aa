"""Merges stations that agree roughly on the time into network epochs, deciding whom to wait for and how long."""

from bisect import bisect_left, insort
from collections import Counter, deque
from dataclasses import dataclass, field

from gnss.epoch import NetworkEpoch, StationEpoch
from ingest.cadence import Cadence

MAX_AHEAD_S = 60
"""How far a station's time may jump ahead, or lead the network, and still be taken for the network's time."""
MAX_HELD_EPOCHS = 10_000
"""For each station."""
MAX_MISSES = 3
"""After this many waits in vain, one after another, a station is no longer waited for."""


@dataclass(slots=True, eq=False)
class Station:
    name: str
    cadence: Cadence
    dropped: Counter[str]
    lag_s: float | None = None
    misses: int = 0
    missed_s: float = float("-inf")
    early: bool = False
    """It runs ahead of most others, so its epochs wait for theirs and start no timer."""
    held: int = 0


@dataclass(frozen=True, slots=True)
class Report:
    second: int
    arrival_s: float
    epoch: StationEpoch
    jumped: bool = False
    """It does not follow on from the station's previous epoch."""
    off_beat: bool = False
    """The station has just changed its rate, so the others may have too."""


@dataclass(slots=True)
class _Slot:
    reports: dict[Station, Report] = field(default_factory=dict)
    opened_s: float | None = None
    """The first arrival from a station that is not early."""
    for_everyone: bool = False


class Merger:
    """One stretch of rising time, which starts after the second `released`."""

    def __init__(self, wait_s: float, released: int) -> None:
        self.released = released
        self.members: dict[str, Station] = {}
        self._wait_s = wait_s
        self._slots: dict[int, _Slot] = {}
        self._seconds: list[int] = []
        self._timers: list[tuple[float, int]] = []
        """(opened_s, second) of each open slot, sorted."""
        self._history: deque[tuple[int, float]] = deque(maxlen=MAX_HELD_EPOCHS)
        """(second, opened_s) of released epochs, against which a late one's lag is measured."""
        self._now_s = 0.0

    @property
    def newest(self) -> int:
        return self._seconds[-1] if self._seconds else self.released

    def deadline_s(self) -> float | None:
        if self._timers:
            return self._timers[0][0] + self._wait_s
        # Only early stations have reported: look again, in case the others are gone.
        return self._now_s + max(self._wait_s, 0.1) if self._seconds else None

    def add(self, station: Station, report: Report) -> None:
        if self.members.pop(station.name, None) is None:
            station.early, station.misses = False, 0
        self.members[station.name] = station  # to the end, so that a search meets those still awaited first
        if report.second <= self.released:
            station.dropped["late"] += 1
            at = bisect_left(self._history, (report.second,))
            if at < len(self._history):
                self._note_lag(station, report.arrival_s, self._history[at][1])
            return
        if station.held >= MAX_HELD_EPOCHS:
            station.dropped["overflow"] += 1
            return
        if report.second not in self._slots:
            self._slots[report.second] = _Slot()
            insort(self._seconds, report.second)
        slot = self._slots[report.second]
        station.held += station not in slot.reports
        slot.reports[station] = report
        slot.for_everyone |= report.off_beat
        if slot.opened_s is None and not station.early:
            slot.opened_s = report.arrival_s
            insort(self._timers, (slot.opened_s, report.second))
        self._note_lag(station, report.arrival_s, report.arrival_s if slot.opened_s is None else slot.opened_s)

    def retract(self, station: Station, second: int) -> None:
        """Drops what the station has sent for `second` and later, because it has gone back to that time."""
        for later in self._seconds[bisect_left(self._seconds, second) :]:
            if self._slots[later].reports.pop(station, None):
                station.held -= 1
                station.dropped["future"] += 1
        self._seconds = [held for held in self._seconds if self._slots[held].reports]
        self._slots = {held: self._slots[held] for held in self._seconds}
        self._restart_timers()

    def poll(self, now_s: float) -> list[NetworkEpoch]:
        self._now_s = now_s
        self._recall_early(now_s)
        ready = []
        while self._seconds:
            if self._is_complete(self._seconds[0]):
                ready.append(self._release())
            elif not self._timers or self._timers[0][0] + self._wait_s > now_s:
                break
            elif leaders := self._leaders(self._timers[0][1], now_s):
                self._set_early(leaders, True)
            else:
                due = self._timers[0][1]
                while self._seconds and self._seconds[0] <= due:
                    self._count_misses(self._seconds[0], now_s)
                    ready.append(self._release())
        return ready

    def close(self) -> list[NetworkEpoch]:
        """Releases what is held, apart from what only early stations have reached."""
        ready = []
        while self._timers:
            ready.append(self._release())
        for slot in self._slots.values():
            for station in slot.reports:
                station.held -= 1
                station.dropped["future"] += 1
        return ready

    def _is_complete(self, second: int) -> bool:
        slot = self._slots[second]
        owing = (s for s in self.members.values() if self._owes(s, second, slot.for_everyone))
        if slot.opened_s is None:
            return not any(not s.early and s.cadence.is_present(self._now_s) for s in owing)
        return not any(s.misses < MAX_MISSES for s in owing)

    def _owes(self, station: Station, second: int, at_any_rate: bool = False) -> bool:
        """Whether the station should still send `second`, or an earlier epoch that is not yet released."""
        cadence = station.cadence
        return cadence.second < second and (at_any_rate or cadence.next_after(self.released) <= second)

    def _count_misses(self, second: int, now_s: float) -> None:
        for station in self.members.values():
            # One hiccup in a fast replay spans many epochs, and counts once.
            if station.cadence.interval_s and self._owes(station, second) and now_s - station.missed_s >= self._wait_s:
                station.misses, station.missed_s = station.misses + 1, now_s

    def _release(self) -> NetworkEpoch:
        second = self.released = self._seconds.pop(0)
        slot = self._slots.pop(second)
        if slot.opened_s is not None:
            del self._timers[bisect_left(self._timers, (slot.opened_s, second))]
            self._history.append((second, slot.opened_s))
            last_s = max(report.arrival_s for report in slot.reports.values())
            in_step = [s for s, report in slot.reports.items() if s.early and last_s - report.arrival_s <= self._wait_s]
            self._set_early(in_step, False)
        for station in slot.reports:
            station.held -= 1
        epochs = sorted((report.epoch for report in slot.reports.values()), key=lambda epoch: epoch.station)
        return NetworkEpoch(float(second), tuple(epochs))

    def _note_lag(self, station: Station, arrival_s: float, opened_s: float) -> None:
        station.lag_s = max(arrival_s - opened_s, 0.0)
        if station.lag_s <= self._wait_s:
            station.misses = 0
            return
        # If most stations are late, it is the few prompt ones that are out of step.
        present = [s for s in self.members.values() if s.cadence.is_present(arrival_s)]
        late = [s for s in present if not s.early and (s.lag_s or 0.0) > self._wait_s]
        if 2 * len(late) > len(present):
            self._set_early(list(set(present) - set(late)), True)
            for other in late:
                other.misses = 0

    def _leaders(self, second: int, now_s: float) -> list[Station]:
        """The stations that have reached `second`, if to release it would cut off as many others; else none."""
        present = [s for s in self.members.values() if s.cadence.is_present(now_s)]
        reached = [s for s in present if s.cadence.second >= second]
        others = [s.cadence for s in present if s.cadence.second < second and not s.early and s.misses < MAX_MISSES]
        skipped = sum(cadence.next_after(self.released) < second for cadence in others)
        outrun = sum(cadence.second + cadence.interval_s + MAX_AHEAD_S < second for cadence in others)
        return [s for s in reached if not s.early] if skipped >= len(reached) or outrun > len(reached) else []

    def _recall_early(self, now_s: float) -> None:
        """Early stations set the pace again once they outnumber the others."""
        if self._seconds and not self._timers:
            present = [s for s in self.members.values() if s.cadence.is_present(now_s)]
            early = sum(s.early for s in present)
            if 2 * early > len(present) or not present:
                self._set_early([s for s in self.members.values() if s.early], False)

    def _set_early(self, stations: list[Station], early: bool) -> None:
        changed = [station for station in stations if station.early != early]
        for station in changed:
            station.early = early
        if changed:
            self._restart_timers()

    def _restart_timers(self) -> None:
        for slot in self._slots.values():
            slot.opened_s = min((report.arrival_s for s, report in slot.reports.items() if not s.early), default=None)
        self._timers = sorted((s.opened_s, second) for second, s in self._slots.items() if s.opened_s is not None)

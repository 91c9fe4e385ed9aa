"""Virtual stations as rovers hold them, and their safekeeping between two connections."""

import random
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from math import inf

from api.caster.network import LAST_BASE_ID
from api.caster.outbox import Packet, Preface
from filters.solution import Solution
from formats.rtcm import message_number
from formats.rtcm.grouping import MORE_BIT
from gnss.arrays import Floats, norm_rows
from products.virtual_stream import VirtualStream

MOVED_M = 5e3
"""A rover this far from its virtual station gets a new one."""
KEPT_S = 120.0
"""A virtual station waits this long for its rover to reconnect."""
MAX_KEPT = 1000
_VIRTUAL_IDS = 4095 - LAST_BASE_ID


class Virtual:
    def __init__(self, ecef_m: Floats, station_id: int, level: int, receiver: str) -> None:
        self.ecef_m, self.station_id = ecef_m, station_id
        self.gpst_s = -inf
        """Of the last epoch made."""
        self._stream = VirtualStream("VRS", ecef_m, station_id, level, receiver)
        self._preface = Preface(b"")

    def is_near(self, ecef_m: Floats) -> bool:
        return bool(norm_rows(ecef_m - self.ecef_m) <= MOVED_M)

    def announce_again(self) -> None:
        self._stream.announce_again()

    def advance(self, solution: Solution) -> Packet:
        """Raises NoCorrection. The station messages are set apart, so that dropping their epoch does not lose them."""
        frames, at = self._stream.advance(solution)[1], 0
        while at < len(frames) and message_number(frames[at : at + 8]) not in MORE_BIT:
            at += 6 + int.from_bytes(frames[at + 1 : at + 3])
        if at:
            self._preface = Preface(frames[:at])
        self.gpst_s = solution.gpst_s
        return Packet(self._preface, frames[at:])


@dataclass(frozen=True, slots=True)
class _Kept:
    owner: Hashable
    left_s: float
    virtual: Virtual


class VirtualStations:
    def __init__(self, simulated: bool, clock: Callable[[], float]) -> None:
        self._receiver = "IONOCAST VRS SIMULATED" if simulated else "IONOCAST VRS"
        self._clock = clock
        self._kept: list[_Kept] = []
        # A random start makes it unlikely that a rover meets its former id after a restart, or on another caster.
        self._made = random.randrange(_VIRTUAL_IDS)

    def make(self, ecef_m: Floats, level: int, former: Virtual | None) -> Virtual:
        """With another id than `former`."""
        self._made += 1
        station_id = LAST_BASE_ID + 1 + self._made % _VIRTUAL_IDS
        if former is not None and station_id == former.station_id:
            return self.make(ecef_m, level, former)
        return Virtual(ecef_m, station_id, level, self._receiver)

    def keep(self, owner: Hashable, virtual: Virtual) -> None:
        self._kept = [*self._kept[1 - MAX_KEPT :], _Kept(owner, self._clock(), virtual)]

    def resume(self, owner: Hashable, ecef_m: Floats) -> Virtual | None:
        """The nearest station that this owner has just left near here."""
        self.forget_old()
        own = [kept for kept in self._kept if kept.owner == owner and kept.virtual.is_near(ecef_m)]
        if not own:
            return None
        nearest = min(own, key=lambda kept: float(norm_rows(kept.virtual.ecef_m - ecef_m)))
        self._kept.remove(nearest)
        return nearest.virtual

    def forget_old(self) -> None:
        self._kept = [kept for kept in self._kept if self._clock() - kept.left_s <= KEPT_S]

"""A virtual station as RTCM. The caster and `ionocast process` both send what this makes."""

import numpy as np

from filters.solution import ENOUGH_FIXED, Solution
from formats.rtcm import encode_date, encode_msm, encode_physical_station, encode_station
from gnss.arrays import Floats, norm_rows
from gnss.epoch import StationEpoch
from gnss.station import StationInfo
from products.virtual_station import VirtualStation

STATION_MESSAGES_EVERY_S = 10.0
_NULL_ANTENNA = "ADVNULLANTENNA  NONE"


class VirtualStream:
    def __init__(
        self, name: str, ecef_m: Floats, station_id: int, level: int = 4, receiver: str = "IONOCAST VRS"
    ) -> None:
        x, y, z = np.round(ecef_m, 4).tolist()  # the resolution of message 1006
        self.info = StationInfo(name, (x, y, z), antenna=_NULL_ANTENNA, receiver=receiver)
        self._station = VirtualStation(name, np.array([x, y, z]))
        self._station_id, self._level = station_id, level
        self._announced_s = -np.inf

    def announce_again(self) -> None:
        """Put the station messages before the next epoch."""
        self._announced_s = -np.inf

    def advance(self, solution: Solution) -> tuple[StationEpoch, bytes]:
        """This epoch's observations and their messages. Raises NoCorrection as `VirtualStation.observe` does."""
        epoch = self._station.observe(solution)
        messages = encode_msm(epoch, self._station_id, self._level)
        if solution.gpst_s >= self._announced_s + STATION_MESSAGES_EVERY_S:
            self._announced_s = solution.gpst_s
            messages = self._announcement(solution) + messages
        return epoch, messages

    def _announcement(self, solution: Solution) -> bytes:
        bases = np.flatnonzero(solution.fixed_per_station() >= ENOUGH_FIXED)
        nearest = int(bases[np.argmin(norm_rows(solution.stations.ecef_m[bases] - self._station.ecef_m))])
        return (
            encode_date(solution.gpst_s, self._station_id)
            + encode_station(self.info, self._station_id, virtual=True)
            + encode_physical_station(self._station_id, nearest + 1, tuple(solution.stations.ecef_m[nearest]))
        )

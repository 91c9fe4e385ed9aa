"""Turns a network's records into the RTCM that each of its stations would have sent. No I/O."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import degrees, inf

from formats.rtcm import Framer, ObservationEncoder, encode_date, encode_ephemeris, encode_station, message_number
from formats.sourcetable import StreamRow, systems_field
from gnss.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris, validity_s
from gnss.epoch import NetworkEpoch, StationEpoch
from gnss.frames import geodetic_from_ecef
from gnss.records import Announcement, InputError
from gnss.satellites import system_of
from gnss.station import Origin, StationInfo, merged, overlay
from ingest.bands import phase_bands

REPEAT_S = 60.0
"""The date and the station messages are repeated this often, in the records' time."""
DESCRIBED_EPOCHS = 16
"""A station's sourcetable row is made from this many epochs, since a capture may begin in the middle of one."""

_STATION_IDS = 4095


@dataclass(frozen=True, slots=True)
class Cue:
    """One epoch, ready to send. The mappings are by station."""

    gpst_s: float
    data: dict[str, bytes]
    """For a client that has had everything before."""
    headers: dict[str, bytes]
    """The date and the station messages."""
    ephemerides: bytes
    """All that are current."""
    observations: dict[str, bytes]

    def greeting(self, station: str) -> bytes:
        return self.headers[station] + self.ephemerides


@dataclass(slots=True)
class _Track:
    station_id: int
    encoder: ObservationEncoder
    row: StreamRow
    declared: dict[Origin, StationInfo] = field(default_factory=dict)
    messages: bytes = b""
    announced_s: float = -inf
    epochs: int = 0
    systems: set[int] = field(default_factory=set)


class Playlist:
    def __init__(self, stations: Sequence[str], label: str) -> None:
        self.skipped: Counter[str] = Counter()
        self._tracks = {}
        for index, name in enumerate(stations):
            row = StreamRow(name, f"{name} ({label})", "RTCM 3.3", network=label, generator="ionocast", misc=label)
            station_id = index % _STATION_IDS + 1
            self._tracks[name] = _Track(station_id, ObservationEncoder(station_id, level=7), row)
        self._waiting: list[Ephemeris] = []
        self._current: dict[Ephemeris, bytes] = {}
        self._ephemerides = b""
        self._next_change_s = -inf

    @property
    def rows(self) -> list[StreamRow]:
        """The sourcetable, as far as the records have shown it. `carrier` is None until a station's first epoch."""
        return [track.row for track in self._tracks.values()]

    def announce(self, record: Announcement) -> None:
        """What is announced goes out with the next epoch; an ephemeris, not before it would have been on the air."""
        if isinstance(record, KeplerEphemeris | GlonassEphemeris):
            self._waiting.append(record)
            self._next_change_s = -inf
        elif isinstance(record, StationInfo) and record.name in self._tracks:
            self._declare(self._tracks[record.name], record)
        else:
            self.skipped["not carried by RTCM"] += 1

    def cue(self, epoch: NetworkEpoch) -> Cue:
        gpst_s = epoch.gpst_s
        news = self._turn_ephemerides(gpst_s) if gpst_s >= self._next_change_s else b""
        observations = {own.station: self._encode(own) for own in epoch.stations if own.station in self._tracks}
        data, headers = {}, {}
        for name, track in self._tracks.items():
            headers[name] = encode_date(gpst_s, track.station_id) + track.messages
            due = not 0 <= gpst_s - track.announced_s < REPEAT_S
            track.announced_s = gpst_s if due else track.announced_s
            data[name] = headers[name] * due + news + observations.setdefault(name, b"")
        return Cue(gpst_s, data, headers, self._ephemerides, observations)

    def _encode(self, epoch: StationEpoch) -> bytes:
        track = self._tracks[epoch.station]
        frames = track.encoder.encode(epoch)
        if frames and track.epochs < DESCRIBED_EPOCHS:
            track.epochs += 1
            track.systems.update(system_of(epoch.observations["sat"]).tolist())
            numbers = {1006, 1008, 1013, 1033, *map(message_number, Framer().feed(frames + self._ephemerides))}
            track.row = replace(
                track.row,
                details=",".join(map(str, sorted(numbers | track.row.message_numbers))),
                carrier=min(max(int(phase_bands(epoch.observations).max()), track.row.carrier or 0), 2),
                systems=systems_field(track.systems),
            )
        return frames

    def _declare(self, track: _Track, info: StationInfo) -> None:
        declared = track.declared | {info.origin: overlay(track.declared.get(info.origin), info)}
        info = merged(info.name, declared)
        try:
            messages = encode_station(info, track.station_id)
        except InputError:
            self.skipped["not carried by RTCM"] += 1
            return
        track.declared = declared
        if messages != track.messages:
            track.messages, track.announced_s = messages, -inf
        if info.arp_ecef_m is not None and any(info.arp_ecef_m):
            lat_rad, lon_rad, _ = geodetic_from_ecef(info.arp_ecef_m)
            track.row = replace(track.row, lat_deg=degrees(lat_rad), lon_deg=degrees(lon_rad))

    def _turn_ephemerides(self, gpst_s: float) -> bytes:
        """Retires the ephemerides that are too old, and returns the frames of those that have become current."""
        self._current = {old: frame for old, frame in self._current.items() if validity_s(old)[1] >= gpst_s}
        due = [ephemeris for ephemeris in self._waiting if validity_s(ephemeris)[0] <= gpst_s]
        self._waiting = [ephemeris for ephemeris in self._waiting if validity_s(ephemeris)[0] > gpst_s]
        news = b""
        for ephemeris in sorted(due, key=lambda ephemeris: ephemeris.toe_s):
            if validity_s(ephemeris)[1] >= gpst_s and ephemeris not in self._current:
                try:
                    self._current[ephemeris] = encode_ephemeris(ephemeris)
                    news += self._current[ephemeris]
                except InputError:
                    self.skipped["not carried by RTCM"] += 1
        changes_s = [validity_s(new)[0] for new in self._waiting] + [validity_s(old)[1] for old in self._current]
        self._next_change_s = min(changes_s, default=inf)
        self._ephemerides = b"".join(self._current.values())
        return news

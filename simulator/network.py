"""The simulator: what a scenario's receivers measure, and the truth behind it."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from gnss.arrays import Floats, Ints, dot_rows, norm_rows, unit_rows
from gnss.combinations import geometry_free_m, geometry_free_m_per_tecu
from gnss.constants import EARTH_RADIUS_M, IONO_M_HZ2_PER_TECU, SPEED_OF_LIGHT_M_S
from gnss.epoch import NetworkEpoch, StationEpoch, empty_observations
from gnss.frames import ecef_from_geodetic, enu_axes, geodetic_from_ecef
from gnss.records import Announcement, InputError
from gnss.satellites import System, sat_name, system_of
from gnss.signals import signal_name, signal_number
from gnss.station import StationInfo
from gnss.tides import solid_tide_ecef_m
from simulator.broadcast import Broadcast
from simulator.geometry import Sky, continuous_windup_cyc
from simulator.hardware import Receivers, Transmitters
from simulator.ionosphere import Plasma
from simulator.orbits import Constellation
from simulator.randomness import generator
from simulator.scenario import BadEphemeris, HiddenSlip, MovedAntenna, Outage, Scenario
from simulator.tracking import MASK_RAD, Tracking
from simulator.troposphere import Troposphere

RECEIVER = "SIMULATED"
MAX_HEIGHT_M = 10_000.0
"""How far from the ellipsoid an antenna may be."""


def _near_ground(ecef_m: ArrayLike) -> Floats:
    position_m = np.asarray(ecef_m, dtype=float)
    if position_m.shape != (3,) or not abs(geodetic_from_ecef(position_m)[2]) <= MAX_HEIGHT_M:
        raise InputError(f"{ecef_m!r} is not within {MAX_HEIGHT_M:.0f} m of the ellipsoid: give X, Y and Z in metres")
    return position_m


class Simulator:
    """Every result is a function of the scenario and the time asked for, whatever was asked before."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        seed, sites = scenario.seed, scenario.sites
        self._names = [site.name for site in sites]
        lat_deg, lon_deg, height_m = np.array([(site.lat_deg, site.lon_deg, site.height_m) for site in sites]).T
        self._ecef_m = ecef_from_geodetic(np.radians(lat_deg), np.radians(lon_deg), height_m)
        self.stations = [self._declare(name, at_m) for name, at_m in zip(self._names, self._ecef_m, strict=True)]

        self._constellation = Constellation(seed, scenario.systems, scenario.orbit_error_m)
        self.sats: Ints = self._constellation.sats
        faulty = [fault.sat for fault in scenario.faults if isinstance(fault, HiddenSlip | BadEphemeris)]
        self._constellation.index_of(np.array(faulty, dtype=int))
        bad_issues = [fault for fault in scenario.faults if isinstance(fault, BadEphemeris)]
        self._broadcast = Broadcast(seed, self._constellation, bad_issues)
        self._transmitters = Transmitters(seed, self._constellation.elements, scenario.third_frequency)
        self._tracking = Tracking(scenario, self._constellation)
        centre_m = unit_rows(self._ecef_m.mean(0)) * EARTH_RADIUS_M
        self._plasma = Plasma(scenario.ionosphere, seed, centre_m, scenario.start_gpst_s)
        self._troposphere = Troposphere(seed)
        self._receivers = lru_cache(maxsize=256)(self._build_receivers)
        self._sky = lru_cache(maxsize=2)(self._build_sky)

    def records(self, times_gpst_s: Iterable[float]) -> Iterator[NetworkEpoch | Announcement]:
        """The stations, then for each time the issues that are newly on the air, and the epoch."""
        yield from self.stations
        due_s, previous_s = np.full(len(self.sats), -np.inf), -np.inf
        for gpst_s in map(float, times_gpst_s):
            if not gpst_s > previous_s:
                raise InputError(f"time {gpst_s} follows {previous_s}: give rising times")
            previous_s = gpst_s
            for index in np.flatnonzero(due_s <= gpst_s).tolist():
                ephemeris, due_s[index] = self._broadcast.on_air(index, gpst_s)
                yield ephemeris
            yield self.epoch(gpst_s)

    def epoch(self, gpst_s: float) -> NetworkEpoch:
        gpst_s = float(gpst_s)
        off = {
            fault.station
            for fault in self.scenario.faults
            if isinstance(fault, Outage) and fault.gpst_s <= gpst_s < fault.gpst_s + fault.duration_s
        }
        epochs = self._observe(self._names, self._ecef_m, self._moves_m(gpst_s), gpst_s, roving=False)
        return NetworkEpoch(gpst_s, tuple(epoch for epoch in epochs if epoch.station not in off))

    def rover_epoch(self, name: str, ecef_m: ArrayLike, gpst_s: float) -> StationEpoch:
        """A receiver at a tide-free position, which may change from call to call. Its errors follow from its name."""
        return self._observe([name], _near_ground(ecef_m)[None], np.zeros((1, 3)), float(gpst_s), roving=True)[0]

    def true_stec_tecu(self, ecef_m: ArrayLike, sats: ArrayLike, gpst_s: float) -> Floats:
        """Slant TEC from one place to each satellite; NaN below the horizon."""
        index = self._constellation.index_of(np.atleast_1d(np.asarray(sats, dtype=int)))
        antenna_m = np.tile(_near_ground(ecef_m), (len(index), 1))
        toward = self._sky(gpst_s).rays(antenna_m, index).toward
        stec_tecu = self._plasma.stec_tecu(antenna_m, toward, gpst_s)
        return np.where(toward @ enu_axes(ecef_m)[2] >= 0, stec_tecu, np.nan)

    def true_phase_error_tecu(self, station: str, sats: ArrayLike, gpst_s: float) -> Floats:
        """What noise and multipath add to the slant TEC that the first two phases measure."""
        index = self._constellation.index_of(np.atleast_1d(np.asarray(sats, dtype=int)))
        antenna_m = self.true_position_m(station, gpst_s)
        toward_enu = self._sky(gpst_s).rays(np.tile(antenna_m, (len(index), 1)), index).toward @ enu_axes(antenna_m).T
        error_m = self._receivers((station,)).errors(np.zeros_like(index), index, toward_enu, gpst_s)[1]
        return geometry_free_m(error_m) / geometry_free_m_per_tecu(self._transmitters.frequency_hz[index])

    def true_vtec_tecu(self, lat_deg: ArrayLike, lon_deg: ArrayLike, gpst_s: float) -> Floats:
        """Content straight out from the ground, plasmasphere included, in the broadcast shape of the coordinates."""
        ground_m = ecef_from_geodetic(np.radians(lat_deg), np.radians(lon_deg), 0.0)
        flat_m = ground_m.reshape(-1, 3)
        return self._plasma.stec_tecu(flat_m, unit_rows(flat_m), gpst_s).reshape(ground_m.shape[:-1])[()]

    def true_zenith_delay_m(self, ecef_m: ArrayLike, gpst_s: float) -> float:
        """Hydrostatic plus wet."""
        antenna_m = _near_ground(ecef_m)[None]
        up = enu_axes(antenna_m)[:, 2]
        return float(self._troposphere.delay_m(antenna_m, geodetic_from_ecef(antenna_m)[2], up, up, gpst_s)[0])

    def true_position_m(self, station: str, gpst_s: float) -> Floats:
        """Where the antenna is, after any move and without the tide."""
        if station not in self._names:
            raise InputError(f"{station!r} is not simulated: use one of {', '.join(self._names)}")
        position_m: Floats = (self._ecef_m + self._moves_m(gpst_s))[self._names.index(station)]
        return position_m

    def true_satellite_state(self, sats: ArrayLike, gpst_s: float) -> tuple[Floats, Floats]:
        """Positions (n, 3) and clock offsets (n,), to compare with `gnss.ephemeris.broadcast_state`."""
        index = self._constellation.index_of(np.atleast_1d(np.asarray(sats, dtype=int)))
        position_m, clock_s = self._constellation.state(gpst_s, np.zeros(1))
        return position_m[0, index], clock_s[0, index]

    def true_code_bias_m(
        self, sat_or_station: int | str, signal: int | str, sat: int | None = None, gpst_s: float | None = None
    ) -> float:
        """What a satellite, or a station or rover, adds to the code on `signal`.

        A receiver's bias depends on the system and GLONASS channel of `sat` (by default, GPS) and a little on the
        time (by default, the start).
        """
        if not isinstance(sat_or_station, str):
            sat = sat_or_station
        elif sat is None:
            if system_of(self.sats)[0] != System.GPS:
                raise InputError("this scenario has no GPS: give `sat`, a satellite of the system you mean")
            sat = int(self.sats[0])
        index = self._constellation.index_of(np.array([sat]))
        number = signal_number(signal) if isinstance(signal, str) else signal
        slots = (self._transmitters.signal[index] == number) & self._transmitters.sent[index]
        if not slots.any():
            raise InputError(f"{sat_name(sat)} does not send {signal_name(number)} in this scenario")
        if not isinstance(sat_or_station, str):
            return float(self._transmitters.code_bias_m[index][slots][0])
        when_s = self.scenario.start_gpst_s if gpst_s is None else gpst_s
        return float(self._receivers((sat_or_station,)).code_bias_m(np.array([0]), index, when_s)[slots][0])

    def _declare(self, name: str, ecef_m: Floats) -> StationInfo:
        direction = unit_rows(generator(self.scenario.seed, "declared", name).normal(size=3))
        declared_m = _near_ground(ecef_m) + self.scenario.position_error_m * direction
        x, y, z = declared_m.round(4).tolist()  # the resolution of RTCM 1005
        return StationInfo(name, (x, y, z), self.scenario.position_sigma_m, receiver=RECEIVER)

    def _build_receivers(self, names: tuple[str, ...]) -> Receivers:
        return Receivers(self.scenario.seed, names, self._constellation.elements, self._transmitters)

    def _build_sky(self, gpst_s: float) -> Sky:
        return Sky(self._constellation, gpst_s)

    def _moves_m(self, gpst_s: float) -> Floats:
        moves_m = np.zeros_like(self._ecef_m)
        for fault in self.scenario.faults:
            if isinstance(fault, MovedAntenna) and fault.gpst_s <= gpst_s:
                index = self._names.index(fault.station)
                moves_m[index] += np.array(fault.enu_m) @ enu_axes(self._ecef_m[index])
        return moves_m

    def _observe(
        self, names: Sequence[str], home_m: Floats, moves_m: Floats, gpst_s: float, roving: bool
    ) -> list[StationEpoch]:
        receivers, transmitters, sky = self._receivers(tuple(names)), self._transmitters, self._sky(gpst_s)
        enu, mean_m = enu_axes(home_m), home_m + moves_m
        line_m = sky.position_m - home_m[:, None]
        site, sat = np.nonzero(dot_rows(line_m, enu[:, None, 2]) >= np.sin(MASK_RAD) * norm_rows(line_m))
        elements, clock_s = self._constellation.elements[sat], receivers.clock_s(gpst_s)[site]
        rays = sky.rays((mean_m + solid_tide_ecef_m(mean_m, gpst_s))[site], sat, clock_s)

        height_m = geodetic_from_ecef(mean_m)[2][site]
        troposphere_m = self._troposphere.delay_m(mean_m[site], height_m, enu[site, 2], rays.toward, gpst_s)
        common_m = (rays.range_m + troposphere_m + SPEED_OF_LIGHT_M_S * (clock_s - rays.sat_clock_s))[:, None]
        frequency_hz = transmitters.frequency_hz[sat]
        stec_tecu = self._plasma.stec_tecu(mean_m[site], rays.toward, gpst_s)
        ionosphere_m = IONO_M_HZ2_PER_TECU * stec_tecu[:, None] / frequency_hz**2
        toward_enu = dot_rows(enu[site], rays.toward[:, None])
        code_error_m, phase_error_m, cn0_dbhz = receivers.errors(site, sat, toward_enu, gpst_s)
        rise_s = self._tracking.rises_s(home_m, enu[:, 2], gpst_s)[site, sat]
        lock_s, integers = self._tracking.arcs(names, receivers.keys, site, sat, rise_s, gpst_s, roving)
        windup_cyc = continuous_windup_cyc(rays, elements, enu[site], gpst_s, self.scenario.start_gpst_s)

        code_m = common_m + ionosphere_m + self.scenario.code_noise_scale * code_error_m
        code_m += transmitters.code_bias_m[sat] + receivers.code_bias_m(site, sat, gpst_s)
        phase_cyc = (common_m - ionosphere_m + phase_error_m) * frequency_hz / SPEED_OF_LIGHT_M_S
        phase_cyc += integers + windup_cyc[:, None] + transmitters.phase_bias_cyc[sat]
        phase_cyc += receivers.phase_bias_cyc[site, sat]

        sent = transmitters.sent[sat]
        ray = np.nonzero(sent)[0]
        rows = empty_observations(len(ray))
        rows["sat"], rows["channel"], rows["lock_s"] = elements["sat"][ray], elements["channel"][ray], lock_s[ray]
        rows["signal"], rows["cn0_dbhz"] = transmitters.signal[sat][sent], cn0_dbhz[sent]
        rows["code_m"], rows["phase_cyc"] = code_m[sent], phase_cyc[sent]
        bounds = pairwise(np.searchsorted(site[ray], np.arange(len(names) + 1)))
        return [StationEpoch(name, gpst_s, rows[low:high]) for name, (low, high) in zip(names, bounds, strict=True)]

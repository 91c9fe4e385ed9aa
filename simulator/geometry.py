"""Rays from satellites to antennas: light time, the Earth's rotation and wind-up."""

from dataclasses import dataclass

import numpy as np

from gnss.arrays import Floats, Ints, Records, cross_rows, dot_rows, norm_rows, unit_rows
from gnss.constants import EARTH_ROTATION_RAD_S, SPEED_OF_LIGHT_M_S
from gnss.frames import rotate_about_z
from gnss.sky import sun_ecef_m
from gnss.windup import windup_cyc
from simulator.orbits import GM_M3_S2, Constellation, mean_angles_rad

_TYPICAL_FLIGHT_S = 0.1
_YAW_STEERING_RAD = np.radians(0.5)
"""With the Sun nearer than this to the orbit plane, yaw steering fades into flying along the track."""


@dataclass(frozen=True, slots=True)
class Rays:
    """One entry for each pair of antenna and satellite."""

    toward: Floats
    """Earth-fixed unit vectors from the antenna to where the satellite was when it sent."""
    range_m: Floats
    """The flight time in vacuum, as a length, with the delay in the Earth's gravity."""
    sat_ecef_m: Floats
    sat_clock_s: Floats


class Sky:
    """The constellation at one time tag. A parabola gives positions to a micrometre over any time of flight."""

    def __init__(self, constellation: Constellation, gpst_s: float) -> None:
        (before, middle, after), clock_s = constellation.state(gpst_s, _TYPICAL_FLIGHT_S * np.array([-2.0, -1.0, 0.0]))
        self.position_m: Floats = middle
        self._slope_m, self._bend_m = (after - before) / 2, (after + before) / 2 - middle
        self._clock_s, self._clock_slope_s = clock_s[1], (clock_s[2] - clock_s[0]) / 2

    def rays(self, antenna_ecef_m: Floats, sat: Ints, receiver_clock_s: Floats | float = 0.0) -> Rays:
        """Signals that arrive when the receiver's clock shows the tag. `sat` indexes the constellation."""
        middle_m, slope_m, bend_m = self.position_m[sat], self._slope_m[sat], self._bend_m[sat]
        range_m = norm_rows(middle_m - antenna_ecef_m)
        for _ in range(3):
            flight_s = range_m / SPEED_OF_LIGHT_M_S
            step = 1 - (flight_s + receiver_clock_s) / _TYPICAL_FLIGHT_S
            sent_m = middle_m + step[:, None] * (slope_m + step[:, None] * bend_m)
            sent_m = rotate_about_z(sent_m, -EARTH_ROTATION_RAD_S * flight_s)
            range_m = norm_rows(sent_m - antenna_ecef_m)
        radii_m = norm_rows(sent_m) + norm_rows(antenna_ecef_m)
        gravity_m = 2 * GM_M3_S2[0] / SPEED_OF_LIGHT_M_S**2 * np.log((radii_m + range_m) / (radii_m - range_m))
        toward = (sent_m - antenna_ecef_m) / range_m[:, None]
        return Rays(toward, range_m + gravity_m, sent_m, self._clock_s[sat] + step * self._clock_slope_s[sat])


def continuous_windup_cyc(rays: Rays, elements: Records, enu: Floats, gpst_s: float, origin_s: float) -> Floats:
    """Wind-up without jumps and without memory. `elements` and `enu` have an entry for each ray.

    While a satellite is up, its wind-up lies within half a cycle of an angle that can be unwrapped in closed form:
    its yaw plus the azimuth of its orbit's pole. Whole turns of that azimuth count from `origin_s`.
    """
    node_rad, first_node_rad = (mean_angles_rad(elements, when_s)[1] for when_s in (gpst_s, origin_s))
    lean, height = np.sin(elements["inclination_rad"]), np.cos(elements["inclination_rad"])
    pole = np.stack([lean * np.sin(node_rad), -lean * np.cos(node_rad), height], -1)
    down = -unit_rows(rays.sat_ecef_m)
    ahead = unit_rows(cross_rows(down, pole))
    right = cross_rows(down, ahead)
    sun = unit_rows(sun_ecef_m(gpst_s) - rays.sat_ecef_m)
    aside = dot_rows(sun, right)
    yaw_rad = np.arctan2(aside, dot_rows(sun, ahead)) * np.minimum(1, np.abs(aside) / _YAW_STEERING_RAD)
    x = ahead * np.cos(yaw_rad)[:, None] + right * np.sin(yaw_rad)[:, None]
    wrapped_cyc = windup_cyc(rays.toward, np.stack([x, cross_rows(down, x), down], 1), enu)

    # The pole passes due south once a day for sites farther from the equator than it is, and never for the others.
    sin_lat, lon_rad = enu[:, 2, 2], np.arctan2(-enu[:, 0, 0], enu[:, 0, 1])
    winding = np.sign(sin_lat) * (np.abs(sin_lat) > height)
    south_rad = lon_rad + np.pi / 2 + np.pi * (sin_lat < 0)
    turns = np.floor((south_rad - node_rad) / (2 * np.pi)) - np.floor((south_rad - first_node_rad) / (2 * np.pi))
    azimuth_rad = np.arctan2(dot_rows(pole, enu[:, 0]), dot_rows(pole, enu[:, 1])) + 2 * np.pi * winding * turns
    near_cyc = -(azimuth_rad + np.pi / 2 + yaw_rad) / (2 * np.pi)
    unwrapped_cyc: Floats = wrapped_cyc + np.round(near_cyc - wrapped_cyc)
    return unwrapped_cyc

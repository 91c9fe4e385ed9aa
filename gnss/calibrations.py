"""Outside knowledge that sharpens a solution: precise orbits, orbit corrections, antennas and code biases."""

from dataclasses import dataclass
from math import inf

from gnss.arrays import Floats, Ints


@dataclass(frozen=True, slots=True)
class PreciseOrbits:
    """One SP3 file. Absent values are NaN."""

    gpst_s: Floats
    """(epochs,), rising."""
    sats: Ints
    position_m: Floats
    """(epochs, sats, 3), Earth-fixed centres of mass."""
    clock_s: Floats
    """(epochs, sats)."""


@dataclass(frozen=True, slots=True)
class OrbitCorrection:
    """An SSR orbit correction, to be subtracted from the broadcast position of the issue `iode`."""

    sat: int
    gpst_s: float
    """The time at which `rac_m` holds."""
    iode: int
    rac_m: tuple[float, float, float]
    """Radial, along-track and cross-track."""
    rac_rate_m_s: tuple[float, float, float]


@dataclass(frozen=True, slots=True)
class PhasePattern:
    """An antenna's calibration on one band."""

    offset_m: tuple[float, float, float]
    """East, north and up from a receiver's reference point; body x, y and z from a satellite's centre of mass."""
    angle_rad: Floats
    """Zenith angles for a receiver, nadir angles for a satellite; rising."""
    variation_m: Floats
    """Added to the range at each angle, averaged over azimuth."""


@dataclass(frozen=True, slots=True)
class Antenna:
    name: str
    """The 20-character IGS antenna and radome, or the satellite's block."""
    patterns: dict[tuple[int, int], PhasePattern]
    """By (system, band)."""
    sat: int | None = None
    valid_from_s: float = -inf
    valid_until_s: float = inf


@dataclass(frozen=True, slots=True)
class CodeBias:
    """A satellite's code delay on `signal` minus that on `other`; an absolute bias when `other` is None."""

    sat: int
    signal: int
    other: int | None
    bias_m: float
    valid_from_s: float = -inf
    valid_until_s: float = inf

"""Observations for a reference station that does not exist, at a rover's position."""

import numpy as np

from filters.solution import Solution
from gnss.arrays import Floats
from gnss.constants import IONO_M_HZ2_PER_TECU, SPEED_OF_LIGHT_M_S
from gnss.epoch import LOSS_OF_LOCK, StationEpoch, empty_observations
from gnss.frames import enu_axes
from gnss.satellites import SAT_LIMIT
from gnss.sky import sun_ecef_m
from gnss.tracks import MAX_GAP_S
from gnss.windup import body_axes, windup_cyc
from products.corrections import NoCorrection, Refusal, require_coverage
from products.interpolation import RoverSlants, interpolate

WORST_SIGMA_TECU = 0.5
"""A satellite is left out above this, which is 8 cm on L1, and comes back at `_READMIT` times it."""
_READMIT = 0.8
FEWEST_SATELLITES = 5
_FURTHEST_FROM_CODE_M = 500.0
"""MSM carries the phase as an offset of at most 1171 m from the range."""

_MEMORY = np.dtype(
    [
        ("sent_s", float),
        ("locked_s", float),
        ("steady_since_s", float),
        ("windup_cyc", float),
        ("whole_cyc", float, 2),
    ]
)


class VirtualStation:
    """One rover's station, at a fixed position in the operator's datum, with an ideal antenna and a perfect clock."""

    def __init__(self, name: str, ecef_m: Floats) -> None:
        self.name, self.ecef_m = name, np.array(ecef_m, dtype=float)
        self._axes = enu_axes(self.ecef_m)
        self._memory = np.zeros(SAT_LIMIT, _MEMORY)

    def observe(self, solution: Solution) -> StationEpoch:
        """Call in time order. Raises NoCorrection when the network cannot serve this place; locks outlive that."""
        require_coverage(solution, self.ecef_m)
        gpst_s, rover = solution.gpst_s, interpolate(solution, self.ecef_m, with_path=True)
        in_use = gpst_s - self._memory["sent_s"][rover.sat] <= MAX_GAP_S
        good = rover.sigma_tecu <= np.where(in_use, 1.0, _READMIT) * WORST_SIGMA_TECU
        rover = rover.take(good & np.isfinite(rover.path_m))
        if len(rover.sat) < FEWEST_SATELLITES:
            raise NoCorrection(
                Refusal.TOO_UNCERTAIN, f"only {len(rover.sat)} satellites have a good correction at this position"
            )

        levels, past = solution.levels.take(rover.satellite), self._memory[rover.sat]
        m_per_tecu = IONO_M_HZ2_PER_TECU / levels.frequency_hz**2
        wavelength_m = SPEED_OF_LIGHT_M_S / levels.frequency_hz
        code_m = rover.path_m[:, None] + m_per_tecu * rover.stec_tecu[:, None] + levels.code_m
        phase_m = (rover.path_m + levels.path_m)[:, None]
        phase_m = phase_m - m_per_tecu * (rover.stec_tecu + levels.geometry_free_tecu)[:, None]
        # The rover's own antenna winds up, and its software expects the base to do the same.
        turn_cyc = self._windup_cyc(solution, rover)
        past["windup_cyc"] = turn_cyc + np.round(past["windup_cyc"] - turn_cyc)
        phase_cyc = phase_m / wavelength_m + past["windup_cyc"][:, None]

        adrift_cyc = phase_cyc - code_m / wavelength_m
        broken = (gpst_s - past["sent_s"] > MAX_GAP_S) | (past["steady_since_s"] != levels.steady_since_s)
        broken |= (np.abs(adrift_cyc - past["whole_cyc"]) * wavelength_m > _FURTHEST_FROM_CODE_M).any(axis=1)
        past["whole_cyc"][broken], past["locked_s"][broken] = np.round(adrift_cyc[broken]), gpst_s
        past["sent_s"], past["steady_since_s"] = gpst_s, levels.steady_since_s
        self._memory[rover.sat] = past

        rows = empty_observations(2 * len(rover.sat))
        rows["sat"], rows["signal"] = rover.sat.repeat(2), levels.signal.ravel()
        rows["code_m"], rows["phase_cyc"] = code_m.ravel(), (phase_cyc - past["whole_cyc"]).ravel()
        rows["lock_s"], rows["flags"] = (gpst_s - past["locked_s"]).repeat(2), broken.repeat(2) * LOSS_OF_LOCK
        # Nothing was received, but rovers weight and mask by signal strength: give that of a typical antenna.
        rows["cn0_dbhz"] = 38 + 12 * rover.toward_enu[:, 2].repeat(2)
        return StationEpoch(self.name, gpst_s, rows)

    def _windup_cyc(self, solution: Solution, rover: RoverSlants) -> Floats:
        attitude = body_axes(solution.satellites.position_m[rover.satellite], sun_ecef_m(solution.gpst_s))
        return windup_cyc(rover.toward, attitude, np.broadcast_to(self._axes, attitude.shape))

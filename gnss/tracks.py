"""An epoch of the whole network as one table of continuous carrier arcs."""

from dataclasses import dataclass

from gnss.arrays import Bools, Columns, Floats, Ints
from gnss.satellites import SAT_LIMIT

STATION_LIMIT = 400
LINK_LIMIT = STATION_LIMIT * SAT_LIMIT
"""A link is `station * SAT_LIMIT + sat`. It has at most one arc at a time, so per-arc memory is indexed by link."""

MAX_GAP_S = 130.0
"""An arc that goes unobserved for longer than this has ended."""


@dataclass
class Tracks(Columns):
    """One row per station and satellite, sorted by link. The last axis of (n, 3) arrays is the carrier.

    The first two carriers are always present. The third is NaN where it is not tracked.
    """

    gpst_s: float
    stations: tuple[str, ...]
    """Every station seen so far; `station` indexes it, and an index never changes."""
    station: Ints
    sat: Ints
    arc: Ints
    """Changes at every cycle slip of the first two carriers."""
    third_arc: Ints
    """Changes at every cycle slip of any carrier."""
    tag_offset_s: Floats
    """The receiver's time tag minus `gpst_s`."""
    frequency_hz: Floats
    phase_m: Floats
    code_m: Floats
    phase_signal: Ints
    code_signal: Ints
    common_signal: Ints
    """(n, 2): the codes that most stations use on this satellite."""
    code_offset_m: Floats
    """(n, 2): the satellite's delay on this code minus that on the common one."""
    code_offset_sigma_m: Floats
    """(n, 2)."""
    fixable: Bools
    """Whether double differences with other fixable rows of the constellation hold whole cycles."""

    @property
    def link(self) -> Ints:
        return self.station * SAT_LIMIT + self.sat

"""On how many frequencies each satellite is observed."""

import numpy as np

from gnss.arrays import Ints, Records
from gnss.satellites import SAT_LIMIT
from gnss.signals import band_of


def phase_bands(rows: Records) -> Ints:
    """By satellite number: how many bands have a carrier phase among these OBSERVATION rows."""
    phases = rows[np.isfinite(rows["phase_cyc"])]
    bits = np.zeros(SAT_LIMIT, int)
    np.bitwise_or.at(bits, phases["sat"], 1 << band_of(phases["signal"]).astype(int))
    return np.bitwise_count(bits).astype(int)

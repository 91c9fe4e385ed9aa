"""What the reader and the writer of Multiple Signal Messages share: numbers, signal ids and lock times."""

import numpy as np

from gnss.arrays import Floats, Ints
from gnss.constants import SPEED_OF_LIGHT_M_S
from gnss.satellites import System
from gnss.signals import SIGNAL_LIMIT, signal_number

LIGHT_MS_M = SPEED_OF_LIGHT_M_S / 1000
MOSCOW_MINUS_UTC_S = 10_800
MAX_CELLS = 64
SIGNAL_IDS = 32

BASE_NUMBER = {System.GPS: 1070, System.GLONASS: 1080, System.GALILEO: 1090, System.QZSS: 1110, System.BEIDOU: 1120}
"""The message number is this plus the MSM level."""

CELL_WIDTHS = {4: (15, 22, 4, 1, 6), 5: (15, 22, 4, 1, 6, 15), 6: (20, 24, 10, 1, 10), 7: (20, 24, 10, 1, 10, 15)}
"""By level: fine code, fine phase, lock time, half-cycle flag, C/N0 and, in odd levels, fine range rate."""

# Signal ids 1 to 32.
_SIGNAL_NAMES = {
    System.GPS:     ".. 1C 1P 1W .. .. .. 2C 2P 2W .. .. .. .. 2S 2L 2X .. .. .. .. 5I 5Q 5X .. .. .. .. .. 1S 1L 1X",
    System.GLONASS: ".. 1C 1P .. .. .. .. 2C 2P .. .. .. .. .. .. .. .. .. .. .. .. .. .. .. .. .. .. .. .. .. .. ..",
    System.GALILEO: ".. 1C 1A 1B 1X 1Z .. 6C 6A 6B 6X 6Z .. 7I 7Q 7X .. 8I 8Q 8X .. 5I 5Q 5X .. .. .. .. .. .. .. ..",
    System.BEIDOU:  ".. 2I 2Q 2X .. .. .. 6I 6Q 6X .. .. .. 7I 7Q 7X .. .. .. .. .. 5D 5P 5X 7D 7P 7Z .. .. 1D 1P 1X",
    System.QZSS:    ".. 1C .. .. .. .. .. .. 6S 6L 6X .. .. .. 2S 2L 2X .. .. .. .. 5I 5Q 5X .. .. .. .. .. 1S 1L 1X",
}  # fmt: skip

SIGNAL_OF_ID: Ints = np.array(
    [[-1 if name == ".." else signal_number(name) for name in _SIGNAL_NAMES[system].split()] for system in System]
)
"""[system, id - 1]: the signal number, or -1."""
ID_OF_SIGNAL: Ints = np.full((len(System), SIGNAL_LIMIT), -1)
"""[system, signal]: id - 1, or -1."""
ID_OF_SIGNAL[np.nonzero(SIGNAL_OF_ID >= 0)[0], SIGNAL_OF_ID[SIGNAL_OF_ID >= 0]] = np.nonzero(SIGNAL_OF_ID >= 0)[1]
STAND_IN: Ints = np.tile(np.arange(SIGNAL_LIMIT), (len(System), 1))
"""[system, signal]: what it is written as. MSM has one name for all codeless GPS tracking."""
for _name in ("1Y", "2D", "2Y"):
    STAND_IN[System.GPS, signal_number(_name)] = signal_number(_name[0] + "W")

COARSE_LOCK_S: Floats = (np.array([0] + [16 << index for index in range(1, 16)]) / 1000).astype(np.float32)
"""The least lock time for each value of DF402."""
FINE_LOCK_S: Floats = (
    np.array([index if index < 64 else (32 + index % 32) << (index // 32 - 1) for index in range(705)]) / 1000
).astype(np.float32)
"""The least lock time for each value of DF407: the step doubles every 32 values, and those past 704 are reserved."""

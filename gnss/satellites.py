"""Satellite numbers: 100 * system + the RINEX number, so G05 is 5, E11 is 211 and J01 is 401."""

from enum import IntEnum

from gnss.arrays import Bools, Ints


class System(IntEnum):
    GPS = 0
    GLONASS = 1
    GALILEO = 2
    BEIDOU = 3
    QZSS = 4


SYSTEM_LETTERS = "GRECJ"
PER_SYSTEM = 100
SAT_LIMIT = PER_SYSTEM * len(System)
"""Every satellite number is below this, so it can index an array."""


def sat_number(system: int, prn: int) -> int:
    return PER_SYSTEM * system + prn


def sat_name(sat: int) -> str:
    return f"{SYSTEM_LETTERS[sat // PER_SYSTEM]}{sat % PER_SYSTEM:02d}"


def parse_sat(name: str) -> int | None:
    """The number of 'G05' or 'G 5'; None for anything else, such as an SBAS or NavIC satellite."""
    prn = name[1:].strip()
    if len(name) != 3 or name[0] not in SYSTEM_LETTERS or not (prn.isascii() and prn.isdigit()) or int(prn) == 0:
        return None
    return sat_number(SYSTEM_LETTERS.index(name[0]), int(prn))


def system_of(sat: Ints) -> Ints:
    return sat // PER_SYSTEM


def is_beidou_geo(sat: Ints) -> Bools:
    prn = sat % PER_SYSTEM
    geo: Bools = (system_of(sat) == System.BEIDOU) & ((prn <= 5) | (prn >= 59))
    return geo

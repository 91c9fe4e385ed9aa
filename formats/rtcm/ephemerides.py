"""Broadcast ephemerides. pyrtcm reads them, and its field tables drive the writer."""

from bisect import bisect_left
from collections.abc import Callable
from datetime import datetime
from math import hypot, isfinite, pi
from typing import Any, NamedTuple

from pyrtcm.rtcmtypes_core import INT, INTS, RTCM_DATA_FIELDS
from pyrtcm.rtcmtypes_get import RTCM_PAYLOADS_GET

from formats.rtcm.bits import Unusable, pack
from formats.rtcm.dates import CURRENT_S, Claim, Trust, in_era
from formats.rtcm.framing import frame
from formats.rtcm.msm import MOSCOW_MINUS_UTC_S
from gnss.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris
from gnss.records import InputError
from gnss.satellites import PER_SYSTEM, System, sat_name, sat_number
from gnss.time import (
    DAY_S,
    GPST_MINUS_BDT_S,
    WEEK_S,
    calendar_from_gpst,
    format_gpst,
    gpst_from_calendar,
    leap_seconds,
    unwrap_time,
)

Fields = dict[str, Any]
_IMPLAUSIBLE = "implausible ephemeris"

# The data field of each quantity in the messages for GPS, Galileo, BeiDou and QZSS.
_DATA_FIELDS = {
    "prn": (9, 252, 488, 429), "week": (76, 289, 489, 452), "toe": (93, 304, 505, 442), "toc": (81, 293, 493, 430),
    "iode": (71, 290, 492, 434), "iodc": (85, 290, 497, 456), "health": (102, 0, 515, 454),
    "accuracy": (77, 286, 490, 453), "delay": (101, 312, 513, 455), "second_delay": (0, 313, 514, 0),
    "af0_s": (84, 296, 496, 433), "af1": (83, 295, 495, 432), "af2_per_s": (82, 294, 494, 431),
    "sqrt_a_sqrtm": (92, 303, 504, 441), "eccentricity": (90, 301, 502, 439),
    "cuc_rad": (89, 300, 501, 438), "cus_rad": (91, 302, 503, 440), "crc_m": (98, 309, 510, 447),
    "crs_m": (86, 297, 498, 435), "cic_rad": (94, 305, 506, 443), "cis_rad": (96, 307, 508, 445),
    "i0_rad": (97, 308, 509, 446), "omega0_rad": (95, 306, 507, 444), "perigee_rad": (99, 310, 511, 448),
    "m0_rad": (88, 299, 500, 437), "delta_n_rad_s": (87, 298, 499, 436), "i_dot_rad_s": (79, 292, 491, 450),
    "omega_dot_rad_s": (100, 311, 512, 449),
}  # fmt: skip
_ANGLES = ("i0_rad", "omega0_rad", "perigee_rad", "m0_rad")
_UNIT = dict.fromkeys((*_ANGLES, "delta_n_rad_s", "i_dot_rad_s", "omega_dot_rad_s"), pi) | dict.fromkeys(
    ("af0_s", "af1", "af2_per_s", "sqrt_a_sqrtm", "eccentricity"), 1.0
)
_UNIT |= dict.fromkeys(("cuc_rad", "cus_rad", "crc_m", "crs_m", "cic_rad", "cis_rad"), 1.0)

# Nominal accuracies by index, as RINEX gives them. Galileo's other indices mean "no prediction".
_URA_M = (2.0, 2.8, 4.0, 5.7, 8.0, 11.3, *(2.0**power for power in range(4, 14)))
_SISA_M = tuple(cm / 100 for cm in (*range(50), *range(50, 100, 2), *range(100, 200, 4), *range(200, 601, 16)))
_NO_PREDICTION_M = -1.0
# Galileo's status fields, with their place and size in RINEX's health word.
_GALILEO_HEALTH = {
    1045: (("DF315", 3, 1), ("DF314", 4, 3)),
    1046: (("DF288", 0, 1), ("DF287", 1, 3), ("DF317", 6, 1), ("DF316", 7, 3)),
}


class _Kind(NamedTuple):
    system: System
    names: dict[str, str]
    origin_s: int
    """When the system's week 0 began."""
    lead_s: int
    """An ephemeris with a toe this early in a week is broadcast under the number of the week before."""
    delay_unit_s: float = 1.0


def _names(column: int) -> dict[str, str]:
    return {quantity: f"DF{numbers[column]:03d}" for quantity, numbers in _DATA_FIELDS.items()}


_KEPLER = {
    1019: _Kind(System.GPS, _names(0), 0, 3600),
    1046: _Kind(System.GALILEO, _names(1), 1024 * WEEK_S, 0),
    1045: _Kind(System.GALILEO, _names(1) | {"accuracy": "DF291"}, 1024 * WEEK_S, 0),
    1042: _Kind(System.BEIDOU, _names(2), 1356 * WEEK_S + GPST_MINUS_BDT_S, 0, 1e-9),
    1044: _Kind(System.QZSS, _names(3), 0, 3600),
}
EPHEMERIS_MESSAGES = frozenset({1020, *_KEPLER})
_GLONASS_AXES = (("DF112", "DF111", "DF113"), ("DF115", "DF114", "DF116"), ("DF118", "DF117", "DF119"))
_GLONASS_CYCLE_S = 1461 * DAY_S
_GLONASS_ORIGIN_S = gpst_from_calendar(datetime(1996, 1, 1))


def kepler_claim(number: int, fields: Fields, era_s: float | None) -> Claim:
    """The reference time. `era_s` resolves a 10-bit week."""
    kind = _KEPLER[number]
    prn, week, toe_s, sqrt_a = (fields[kind.names[name]] for name in ("prn", "week", "toe", "sqrt_a_sqrtm"))
    short = kind.origin_s == 0
    if prn == 0 or toe_s >= WEEK_S or not 4500 < sqrt_a < 7000 or (week == 0 and not short):
        raise Unusable(_IMPLAUSIBLE)
    gpst_s = float(kind.origin_s + (week + (toe_s < kind.lead_s)) * WEEK_S + toe_s)
    gpst_s = in_era(gpst_s, era_s) if short else gpst_s
    if toe_s < kind.lead_s or toe_s > WEEK_S - CURRENT_S:
        return Claim(gpst_s, Trust.WEAK, -1)
    if toe_s <= 2 * kind.lead_s:
        return Claim(gpst_s, Trust.WEAK, 1)
    return Claim(gpst_s, Trust.SHORT_WEEK if short else Trust.FULL_WEEK)


def read_kepler(number: int, fields: Fields, toe_s: float) -> KeplerEphemeris:
    kind = _KEPLER[number]
    value = {quantity: fields.get(name, 0) for quantity, name in kind.names.items()}
    accuracies_m = _SISA_M if kind.system == System.GALILEO else _URA_M
    return KeplerEphemeris(
        sat=sat_number(kind.system, value["prn"]),
        toe_s=toe_s,
        toc_s=unwrap_time(value["toc"] + kind.origin_s, WEEK_S, toe_s) + 0.0,
        iode=value["iode"],
        iodc=value["iodc"],
        health=value["health"] + sum(fields[name] << at for name, at, _ in _GALILEO_HEALTH.get(number, ())),
        accuracy_m=accuracies_m[value["accuracy"]] if value["accuracy"] < len(accuracies_m) else _NO_PREDICTION_M,
        group_delays_s=(value["delay"] * kind.delay_unit_s, value["second_delay"] * kind.delay_unit_s),
        fnav=number == 1045,
        **{quantity: value[quantity] * unit for quantity, unit in _UNIT.items()},
    )


def _glonass_cycle_utc_s(fields: Fields) -> float | None:
    """The reference time as if in the four-year cycle of 1996; None if the sender gives no day."""
    if not 1 <= fields["DF129"] <= 1461:
        return None
    return float(_GLONASS_ORIGIN_S + (fields["DF129"] - 1) * DAY_S + 900 * fields["DF110"] - MOSCOW_MINUS_UTC_S)


def glonass_claim(fields: Fields) -> Claim | None:
    """The reference time, if the message has its optional calendar."""
    radius_km = hypot(*(fields[position] for position, _, _ in _GLONASS_AXES))
    if fields["DF038"] == 0 or fields["DF040"] > 20 or fields["DF110"] > 96 or not 24_000 < radius_km < 27_000:
        raise Unusable(_IMPLAUSIBLE)
    utc_s = _glonass_cycle_utc_s(fields)
    if utc_s is None or not (fields["DF131"] and fields["DF134"]):
        return None
    utc_s += (fields["DF134"] - 1) * _GLONASS_CYCLE_S
    return Claim(utc_s + leap_seconds(utc_s), Trust.WEAK)


def read_glonass(fields: Fields, now_s: float, gpst_from_utc: Callable[[float], float]) -> GlonassEphemeris:
    utc_s = unwrap_time(900 * fields["DF110"] - MOSCOW_MINUS_UTC_S, DAY_S, now_s)
    # The day number keeps a stale ephemeris from passing for today's. Around midnight it may be the adjacent day's.
    if (in_cycle_s := _glonass_cycle_utc_s(fields)) is not None:
        stated_s = unwrap_time(in_cycle_s, _GLONASS_CYCLE_S, now_s)
        if abs(stated_s - utc_s) > DAY_S or 2 <= fields["DF110"] <= 94:
            utc_s = stated_s
    position_m, velocity_m_s, acceleration_m_s2 = (
        (1e3 * fields[x], 1e3 * fields[y], 1e3 * fields[z]) for x, y, z in zip(*_GLONASS_AXES, strict=True)
    )
    return GlonassEphemeris(
        sat=sat_number(System.GLONASS, fields["DF038"]),
        toe_s=float(gpst_from_utc(utc_s)),
        channel=fields["DF040"] - 7,
        position_m=position_m,
        velocity_m_s=velocity_m_s,
        acceleration_m_s2=acceleration_m_s2,
        clock_s=-fields["DF124"] * 2.0**-30,
        clock_rate=fields["DF121"] * 2.0**-40,
        health=fields["DF108"],
    )


def encode_ephemeris(ephemeris: Ephemeris) -> bytes:
    """One frame. Raises InputError for a value, or a reference time, that the message cannot hold."""
    if isinstance(ephemeris, GlonassEphemeris):
        number, values = 1020, _glonass_values(ephemeris)
    else:
        numbers = [number for number, kind in _KEPLER.items() if kind.system == ephemeris.sat // PER_SYSTEM]
        number = numbers[-1 if ephemeris.fnav else 0]
        values = _kepler_values(number, ephemeris)
    values["DF002"] = number
    return frame(pack(_quantised(name, values.get(name, 0), ephemeris) for name in RTCM_PAYLOADS_GET[str(number)]))


def _refusal(ephemeris: Ephemeris, cause: str) -> InputError:
    what = f"the ephemeris of {sat_name(ephemeris.sat)} for {format_gpst(ephemeris.toe_s)}"
    return InputError(f"{what} cannot be sent as RTCM: {cause}")


def _quantised(name: str, value: float, ephemeris: Ephemeris) -> tuple[int, int]:
    kind, width, scale, meaning = RTCM_DATA_FIELDS[name]
    limit = 1 << (width - (kind in (INT, INTS)))
    steps = round(value / (scale or 1)) if isfinite(value) else limit
    if not {INT: -limit, INTS: 1 - limit}.get(kind, 0) <= steps < limit:
        raise _refusal(ephemeris, f"{meaning} is out of range")
    return width, limit - steps if kind == INTS and steps < 0 else steps


def _kepler_values(number: int, ephemeris: KeplerEphemeris) -> Fields:
    kind = _KEPLER[number]
    own_s = ephemeris.toe_s - kind.origin_s
    step_s = RTCM_DATA_FIELDS[kind.names["toe"]][2]
    if own_s % step_s:
        raise _refusal(ephemeris, f"toe must be a multiple of {step_s} s in the system's own time")
    value = {quantity: getattr(ephemeris, quantity) / unit for quantity, unit in _UNIT.items()}
    for angle in _ANGLES:
        value[angle] = (value[angle] + 1 + 2.0**-32) % 2 - 1 - 2.0**-32
    if kind.system == System.GALILEO:
        known = 0 <= ephemeris.accuracy_m <= _SISA_M[-1]
        value["accuracy"] = bisect_left(_SISA_M, ephemeris.accuracy_m - 1e-3) if known else 255
    else:
        # The upper bound of each class is 1.2 times its nominal value, and files give either.
        value["accuracy"] = min(bisect_left(_URA_M, ephemeris.accuracy_m / 1.22), 15)
    value |= {
        "prn": ephemeris.sat % PER_SYSTEM,
        "week": (own_s - kind.lead_s) // WEEK_S,
        "toe": own_s % WEEK_S,
        "toc": (ephemeris.toc_s - kind.origin_s) % WEEK_S,
        "iodc": ephemeris.iodc,
        "iode": ephemeris.iode,
        "health": min(ephemeris.health, 1 if kind.system == System.BEIDOU else 63),
        "delay": ephemeris.group_delays_s[0] / kind.delay_unit_s,
        "second_delay": ephemeris.group_delays_s[1] / kind.delay_unit_s,
    }
    for counter in ("week", "iode", "iodc"):
        value[counter] %= 1 << RTCM_DATA_FIELDS[kind.names[counter]][1]
    values = {name: value[quantity] for quantity, name in kind.names.items()}
    if kind.system == System.GALILEO:
        status = {name: ephemeris.health >> at & mask for name, at, mask in _GALILEO_HEALTH[number]}
        if ephemeris.health and not any(status.values()):
            status[_GALILEO_HEALTH[number][0][0]] = 1  # unhealthy on a signal that this message does not cover
        values |= status | {kind.names["iode"]: value["iode"]}
    return values


def _glonass_values(ephemeris: GlonassEphemeris) -> Fields:
    moscow_s = ephemeris.toe_s - leap_seconds(ephemeris.toe_s) + MOSCOW_MINUS_UTC_S
    if moscow_s % 900:
        raise _refusal(ephemeris, "toe must be a quarter of an hour in UTC")
    cycle, day = divmod((moscow_s - _GLONASS_ORIGIN_S) // DAY_S, 1461)
    moment = calendar_from_gpst(moscow_s)
    values: Fields = {
        "DF038": ephemeris.sat % PER_SYSTEM,
        "DF040": ephemeris.channel + 7,
        "DF107": moment.hour << 7 | moment.minute << 1,
        "DF108": int(ephemeris.health != 0),
        "DF110": moscow_s % DAY_S // 900,
        "DF121": ephemeris.clock_rate * 2.0**40,
        "DF124": -ephemeris.clock_s * 2.0**30,
        "DF129": day + 1,
        "DF130": 1,  # GLONASS-M, which is what makes the day number valid
        "DF131": 1,
        "DF132": day + 1,
        "DF134": cycle + 1,
    }
    vectors = (ephemeris.position_m, ephemeris.velocity_m_s, ephemeris.acceleration_m_s2)
    for axis, names in enumerate(_GLONASS_AXES):
        values |= {name: vector[axis] / 1e3 for name, vector in zip(names, vectors, strict=True)}
    return values

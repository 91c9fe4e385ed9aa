"""The least RINEX 3.04 that RTKLIB reads, to hand it simulated records without the project's own codecs."""

from gnss.ephemeris import GlonassEphemeris
from gnss.satellites import PER_SYSTEM, SYSTEM_LETTERS, System, sat_name
from gnss.signals import signal_name
from gnss.time import GPST_MINUS_BDT_S, WEEK_S, calendar_from_gpst, leap_seconds
from simulator.hardware import SIGNALS


def header(*lines):
    return [f"{text:<60}{label}" for text, label in (*lines, ("SIMULATED", "COMMENT"), ("", "END OF HEADER"))]


def stamp(seconds):
    return f"{calendar_from_gpst(seconds):%Y %m %d %H %M %S}"


def write_observations(path, epochs):
    interval_s = epochs[1].gpst_s - epochs[0].gpst_s
    types = [
        (f"{SYSTEM_LETTERS[system]}{2 * len(names):5d}" + "".join(f" C{n} L{n}" for n in names), "SYS / # / OBS TYPES")
        for system, names in SIGNALS.items()
    ]
    lines = header(("     3.04           O                   M", "RINEX VERSION / TYPE"), *types)
    for epoch in epochs:
        cells = {}
        for row in epoch.observations:
            text = f"{row['code_m']:14.3f}  {row['phase_cyc']:14.3f}{int(row['lock_s'] < interval_s)} "
            cells.setdefault(int(row["sat"]), {})[signal_name(row["signal"])] = text
        lines.append(f"> {stamp(epoch.gpst_s)}.0000000  0{len(cells):3d}")
        for sat, texts in cells.items():
            lines.append(sat_name(sat) + "".join(texts.get(name, " " * 32) for name in SIGNALS[sat // PER_SYSTEM]))
    path.write_text("\n".join(lines) + "\n")


def glonass_fields(e):
    utc_s = e.toe_s - leap_seconds(e.toe_s)
    fields = [e.clock_s, e.clock_rate, utc_s % WEEK_S]
    for axis, last in enumerate((e.health, e.channel, 0)):
        fields += [e.position_m[axis] / 1e3, e.velocity_m_s[axis] / 1e3, e.acceleration_m_s2[axis] / 1e3, last]
    return utc_s, fields


def kepler_fields(e):
    system = e.sat // PER_SYSTEM
    own_s = e.toe_s - GPST_MINUS_BDT_S * (system == System.BEIDOU)
    week, second = divmod(own_s, WEEK_S)
    return own_s, [
        e.af0_s, e.af1, e.af2_per_s, e.iode, e.crs_m, e.delta_n_rad_s, e.m0_rad,
        e.cuc_rad, e.eccentricity, e.cus_rad, e.sqrt_a_sqrtm, second, e.cic_rad, e.omega0_rad, e.cis_rad,
        e.i0_rad, e.crc_m, e.perigee_rad, e.omega_dot_rad_s,
        e.i_dot_rad_s, 517 * (system == System.GALILEO), week - 1356 * (system == System.BEIDOU), 0,
        e.accuracy_m, e.health, e.group_delays_s[0],
        e.group_delays_s[1] if system in (System.GALILEO, System.BEIDOU) else e.iodc, second, 0,
    ]  # fmt: skip


def write_navigation(path, ephemerides):
    lines = header(("     3.04           N                   M", "RINEX VERSION / TYPE"))
    for e in ephemerides:
        own_s, fields = glonass_fields(e) if isinstance(e, GlonassEphemeris) else kepler_fields(e)
        texts = [f"{value:19.12E}" for value in fields]
        lines.append(f"{sat_name(e.sat)} {stamp(own_s)}" + "".join(texts[:3]))
        lines += ["    " + "".join(texts[first : first + 4]) for first in range(3, len(texts), 4)]
    path.write_text("\n".join(lines) + "\n")

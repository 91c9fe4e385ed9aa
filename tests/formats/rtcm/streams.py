"""Simulated epochs and small tools for building and reading streams."""

import subprocess
from datetime import datetime

import numpy as np

from formats.rtcm import Framer, StreamDecoder, encode_msm, frame, message_number
from formats.rtcm.bits import pack
from gnss.constants import SPEED_OF_LIGHT_M_S
from gnss.ephemeris import GlonassEphemeris, KeplerEphemeris
from gnss.epoch import StationEpoch, empty_observations
from gnss.satellites import parse_sat
from gnss.signals import frequency_hz, signal_number
from gnss.time import calendar_from_gpst, gpst_from_calendar

T0 = gpst_from_calendar(datetime(2010, 3, 18, 2))
T2024 = gpst_from_calendar(datetime(2024, 1, 10, 12))
SIGNALS = {"G": "1C 2W", "R": "1C 2P", "E": "1C 5Q", "C": "2I 6I", "J": "1C 2L"}


def wavelength_m(rows):
    return SPEED_OF_LIGHT_M_S / frequency_hz(rows["sat"], rows["signal"], rows["channel"])


def simulated(gpst_s, sats="G05 G07 R03 E11 C20", signals=SIGNALS, lock_s=100.0):
    cells = [(parse_sat(sat), signal_number(name)) for sat in sats.split() for name in signals[sat[0]].split()]
    rows = empty_observations(len(cells))
    rows["sat"], rows["signal"] = np.array(sorted(cells)).T
    rows["channel"][rows["sat"] // 100 == 1] = 5
    rows["code_m"] = 2.1e7 + 7919.3 * rows["sat"] + 0.05 * rows["signal"] + 1e6 * np.sin(gpst_s / 7000)
    rows["phase_cyc"] = (rows["code_m"] + 3.0) / wavelength_m(rows)
    rows["cn0_dbhz"], rows["lock_s"] = 45.0, lock_s
    return StationEpoch("SIM", gpst_s, rows)


def msm(*times_s, level=7, **options):
    return b"".join(encode_msm(simulated(gpst_s, **options), 1, level) for gpst_s in times_s)


def legacy(gpst_s, excess_m=3.0, lock=127, more=False, l2_code=50):
    """A 1004 for G05, with this L1 phase minus code."""
    header = [(12, 1004), (12, 1), (30, round(gpst_s % 604800 * 1000)), (1, more), (5, 1), (4, 0)]
    l1 = [(6, 5), (1, 0), (24, 1_000_000), (20, round(excess_m / 0.0005)), (7, lock), (8, 70), (8, 180)]
    return frame(pack([*header, *l1, (2, 3), (14, l2_code), (20, 100), (7, lock), (8, 160)]))


def kepler(sat, toe_s, **changes):
    values = dict(
        af0_s=1e-4, af1=1e-12, af2_per_s=0.0, sqrt_a_sqrtm=5153.6, eccentricity=0.01, i0_rad=0.96, omega0_rad=-2.0,
        perigee_rad=1.0, m0_rad=3.0, delta_n_rad_s=4e-9, i_dot_rad_s=1e-10, omega_dot_rad_s=-8e-9, cuc_rad=1e-6,
        cus_rad=-2e-6, crc_m=200.0, crs_m=-30.0, cic_rad=1e-7, cis_rad=-1e-7, iode=17,
    )  # fmt: skip
    return KeplerEphemeris(parse_sat(sat), toe_s, toe_s, **(values | changes))


def glonass(toe_s):
    return GlonassEphemeris(103, toe_s, 5, (1.5e7, -1e7, 1.8e7), (1e3, 3e3, -5e2), (0.0, 0.0, 0.0), 1e-5, 0.0)


def frames(data):
    return Framer().feed(data)


def patched(one_frame, start, width, value):
    """The frame with one field replaced."""
    payload = one_frame[3:-3]
    shift = 8 * len(payload) - start - width
    mask = ((1 << width) - 1) << shift
    return frame((int.from_bytes(payload) & ~mask | value << shift & mask).to_bytes(len(payload)))


def retagged(data, number, by_ms):
    """The stream with the time tags of one MSM type moved."""
    return b"".join(
        patched(one, 24, 30, (int.from_bytes(one[6:10]) >> 2) + by_ms) if message_number(one) == number else one
        for one in frames(data)
    )


def decode(data, near_gpst_s=None, **options):
    decoder = StreamDecoder("SIM", near_gpst_s, **options)
    return decoder.feed(data) + decoder.flush(), decoder


def only(kind, records):
    return [record for record in records if isinstance(record, kind)]


def epochs(data, near_gpst_s=None, **options):
    return only(StationEpoch, decode(data, near_gpst_s, **options)[0])


def times(data, near_gpst_s=None, **options):
    return [epoch.gpst_s for epoch in epochs(data, near_gpst_s, **options)]


def comparable(records):
    return [(r.gpst_s, r.observations.tobytes()) if isinstance(r, StationEpoch) else r for r in records]


def convbin(data, near_gpst_s, folder):
    """RTKLIB's reading: {(milliseconds, satellite, signal): {'C': code, 'L': phase}}, and its navigation file."""
    (folder / "in.rtcm3").write_bytes(data)
    start = calendar_from_gpst(near_gpst_s).strftime("%Y/%m/%d %H:%M:%S").split()
    command = ["convbin", "-r", "rtcm3", "-tr", *start, "-f", "7", "-o", "out.obs", "-n", "out.nav", "in.rtcm3"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    observations, navigation = (
        path.read_text() if path.exists() else "" for path in (folder / "out.obs", folder / "out.nav")
    )
    header, _, body = observations.partition("END OF HEADER")
    types, system, values, time_ms = {}, "", {}, 0
    for line in header.splitlines():
        if "OBS TYPES" in line:
            system = line[0].strip() or system
            types.setdefault(system, []).extend(line[7:60].split())
    for line in body.splitlines()[1:]:
        if line.startswith(">") and line[2:29].strip():
            *calendar, seconds = line[2:29].split()
            time_ms = round(1000 * (gpst_from_calendar(datetime(*map(int, calendar))) + float(seconds)))
        elif sat := parse_sat(line[:3]):
            for index, name in enumerate(types[line[0]]):
                if name[0] in "CL" and (text := line[3 + 16 * index : 17 + 16 * index].strip()):
                    values.setdefault((time_ms, sat, signal_number(name[1:])), {})[name[0]] = float(text)
    return values, navigation


def by_cell(decoded):
    return {
        (round(1000 * epoch.gpst_s), sat, signal): rest
        for epoch in decoded
        for sat, signal, *rest in epoch.observations.tolist()
    }

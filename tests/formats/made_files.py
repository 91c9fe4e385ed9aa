"""Small made-up files, written by the column rules of each format and without the product's writer."""

from collections import Counter
from datetime import datetime, timedelta

from formats.rinex_obs import ObservationReader
from formats.station_files import read_rinex
from formats.unpack import sources_in
from gnss.epoch import StationEpoch
from gnss.station import StationInfo
from gnss.time import gpst_from_calendar

START = datetime(2020, 3, 4)
START_S = gpst_from_calendar(START)
TYPES = {2: ("C1", "L1", "P2", "L2", "S1", "S2"), 3: ("C1C", "L1C", "C2W", "L2W", "S1C", "S2W")}


def line(content, label):
    return f"{content:60}{label}\n"


def position_line(x=6378137.0):
    """On the equator at longitude 0, where up, east and north are x, y and z."""
    return line(f"{x:14.4f}{0:14.4f}{0:14.4f}", "APPROX POSITION XYZ")


def types_line(version, types, system="G"):
    if version < 3:
        return line(f"{len(types):6d}" + "".join(f"{name:>6}" for name in types), "# / TYPES OF OBSERV")
    return line(f"{system}{len(types):5d} " + " ".join(types), "SYS / # / OBS TYPES")


def header(version=3.04, extra="", types=None, system="G", position=None, time_system="GPS"):
    return (
        line(f"{version:9.2f}{'':11}{'OBSERVATION DATA':20}{system}", "RINEX VERSION / TYPE")
        + line("Made-up values", "COMMENT")
        + line("TEST", "MARKER NAME")
        + line(f"{'1':20}{'SOME RECEIVER':20}1.0", "REC # / TYPE / VERS")
        + line(f"{'1':20}TRM29659.00", "ANT # / TYPE")
        + (position_line() if position is None else position)
        + line(f"{1.5:14.4f}{0.2:14.4f}{0.3:14.4f}", "ANTENNA: DELTA H/E/N")
        + types_line(version, types or TYPES[min(3, int(version))], system)
        + line(f"  2020     3     4     0     0    0.0000000     {time_system}", "TIME OF FIRST OBS")
        + extra
        + line("", "END OF HEADER")
    )


def values_at(second, prn):
    base = 1000.0 * prn + second
    return 2e7 + base + 0.125, 1e8 + base + 0.25, 2e7 + base + 3.5, -8e7 - base - 0.75, 45.0, 38.5


def epoch(version, second, sats=("G05", "G12"), flag=0, values=None, lli="      "):
    moment = START + timedelta(seconds=second)
    clock = f"{moment.second + moment.microsecond / 1e6:11.7f}  {flag}{len(sats):3d}"
    if version < 3:
        text = f" {moment:%y}" + "".join(f"{part:3d}" for part in moment.timetuple()[1:5]) + clock
        text += ("\n" + " " * 32).join("".join(sats[n : n + 12]) for n in range(0, len(sats), 12)) + "\n"
    else:
        text = f"> {moment:%Y %m %d %H %M}{clock}\n"
    for sat in sats:
        numbers = values or values_at(second, int(sat[1:]))
        fields = [" " * 16 if v is None else f"{v:14.3f}{digit} " for v, digit in zip(numbers, lli, strict=False)]
        rows = [fields[n : n + 5] for n in range(0, len(fields), 5)] if version < 3 else [[sat, *fields]]
        text += "".join("".join(row).rstrip() + "\n" for row in rows)
    return text


def event(version, flag, lines=""):
    start = " " * 28 if version < 3 else ">" + " " * 30
    return f"{start}{flag}{len(lines.splitlines()):3d}\n{lines}"


def observations(version=3.04, seconds=(0, 30, 60), **options):
    return header(version, **options) + "".join(epoch(version, second) for second in seconds)


def put(folder, name, content):
    path = folder / name
    path.write_bytes(content.encode("latin-1") if isinstance(content, str) else content)
    return path


def read_path(path):
    """Epochs, station declarations and skip counts."""
    skipped = Counter()
    records = list(read_rinex(sources_in(path)[0], ObservationReader("TEST", skipped), skipped))
    epochs = [record for record in records if isinstance(record, StationEpoch)]
    return epochs, [record for record in records if isinstance(record, StationInfo)], dict(skipped)


def contents(epochs):
    return [(each.gpst_s, each.observations.tobytes()) for each in epochs]


def navigation_header(version=3.04, kind="N"):
    return line(f"{version:9.2f}{'':11}{kind:20}{'M' * (version >= 3)}", "RINEX VERSION / TYPE") + line(
        "", "END OF HEADER"
    )


def _navigation_record(version, sat, moment, values):
    if version < 3:
        start = f"{int(sat[1:]):2d} {moment:%y %m %d %H %M}{moment.second:5.1f}"
    else:
        start = f"{sat} {moment:%Y %m %d %H %M %S}"
    fields = [f"{value:19.12E}".replace("E", "D" if version < 3 else "E") for value in values]
    rows = [" " * (3 if version < 3 else 4) + "".join(fields[n : n + 4]) for n in range(3, len(fields), 4)]
    return "\n".join([start + "".join(fields[:3]), *rows]) + "\n"


def kepler(sat="G05", hour=2, version=3.04, source=1):
    toe = (3 * 86400 + 3600 * hour) % 604800
    iodc_or_delay = 41 if sat[0] in "GJ" else 3e-9
    values = (1e-4, 2e-12, 0, 41, -50.5, 4e-9, 1.05, -2e-6, 0.01, 4e-6, 5153.7, toe, -2e-8, -1.7, -4e-8, 0.96, 294.5,
              -2.5, -8e-9, -2e-10, source, 2095, 0, 2.4, 0, 7e-9, iodc_or_delay, toe - 60, 4)  # fmt: skip
    return _navigation_record(version, sat, START + timedelta(hours=hour), values)


def glonass(sat="R03", minute=15, channel=-4, version=3.04):
    values = (2e-5, 1e-12, 0, 15000, 1.5, 1e-9, 0, -16000, 2.5, 2e-9, channel, 13000, 1.4, -1e-9, 0)
    return _navigation_record(version, sat, START + timedelta(minutes=minute), values)


def sp3(day=0, time_system="GPS"):
    text = f"#dP2020  3  4  0  0  0.00000000       2 ORBIT IGS14 FIT  XXX\n%c M  cc {time_system} ccc\n"
    for hour in (0, 23):
        text += f"*  {START + timedelta(days=day, hours=hour):%Y %m %d %H %M}  0.00000000\n"
        text += f"PG05{15000 + hour:14.6f}{-16000:14.6f}{14000.000001:14.6f}{12.5:14.6f}\n"
        text += f"PE11{0:14.6f}{0:14.6f}{0:14.6f}{999999.999999:14.6f}\n"
    return text + "EOF\n"


def sinex(solutions=(("20:060:00000", "20:070:00000", 6378137.25),), velocity=None, site="TEST", eccentricity=True):
    always = f" {site}  A ---- P 00:000:00000 00:000:00000"
    text = "%=SNX 2.02 XXX 20:100:00000 XXX 20:060:00000 20:070:00000 P 00003 2 S\n"
    text += f"+SITE/ANTENNA\n{always} LEIAR25.R4      LEIT 12345\n-SITE/ANTENNA\n"
    text += "+SITE/GPS_PHASE_CENTER\n LEIAR25.R4      LEIT ----- 0.1590 0.0012 0.0006\n-SITE/GPS_PHASE_CENTER\n"
    if eccentricity:
        text += f"+SITE/ECCENTRICITY\n{always} UNE   1.0000   0.0200   0.0300\n-SITE/ECCENTRICITY\n"
    text += "+SOLUTION/EPOCHS\n"
    for number, (start, end, _) in enumerate(solutions, 1):
        text += f" {site}  A {number:4d} P {start} {end} {start}\n"
    text += "-SOLUTION/EPOCHS\n+SOLUTION/ESTIMATE\n"
    for number, (_, _, x) in enumerate(solutions, 1):
        values = {"STAX": x, "STAY": 0, "STAZ": 0} | ({"VELX": 0, "VELY": velocity, "VELZ": 0} if velocity else {})
        for name, value in values.items():
            text += f"     1 {name:6} {site}  A {number:4d} 10:064:00000 m    2 {value:21.14e} 1.00000e-03\n"
    return text + "-SOLUTION/ESTIMATE\n%ENDSNX\n"


def antex():
    text = line("     1.4            M", "ANTEX VERSION / SYST") + line("A", "PCV TYPE / REFANT")
    text += line("", "END OF HEADER")
    for identity in (f"{'BLOCK IIF':20}{'G05':20}G050      2009-043A", "TRM29659.00     NONE"):
        text += line("", "START OF ANTENNA") + line(identity, "TYPE / SERIAL NO")
        text += line("     0.0  10.0   5.0", "ZEN1 / ZEN2 / DZEN")
        text += line("  2020     3     4     0     1    0.0000000", "VALID FROM") * ("BLOCK" in identity)
        text += line("   G02", "START OF FREQUENCY") + line("      1.00      2.00     90.00", "NORTH / EAST / UP")
        text += "   NOAZI    0.00   -1.50    3.00\n" + line("   G02", "END OF FREQUENCY") + line("", "END OF ANTENNA")
    return text


def bias_sinex():
    day = "2020:064:00000 2020:065:00000"
    return (
        "%=BIA 1.00 XXX 2020:070:00000 XXX 2020:064:00000 2020:065:00000 R 00000004\n+BIAS/SOLUTION\n"
        f" DSB  G050 G05           C1C  C1W  {day} ns   {-2.0:21.4f} {0.01:11.4f}\n"
        f" OSB  E101 E11           C5Q       {day} ns   {10.0:21.4f} {0.01:11.4f}\n"
        f" OSB  E101 E11           L5Q       {day} ns   {0.1:21.4f} {0.01:11.4f}\n"
        f" DSB  G    G   TEST      C1C  C1W  {day} ns   {5.0:21.4f} {0.01:11.4f}\n"
        "-BIAS/SOLUTION\n%=ENDBIA\n"
    )


def dcb():
    return (
        "MONTHLY P1-C1 DCB SOLUTION, YEAR 2020, MONTH 03\n\n"
        "DIFFERENTIAL (P1-C1) CODE BIASES FOR SATELLITES AND RECEIVERS:\n\n"
        "G05                           2.000       0.004\n"
        "R03                          -1.000       0.004\n"
        "G     TEST 12345M001         22.171       0.042\n"
    )


def ionex(hours=(0, 12, 24), value=lambda hour, lat, lon: 100 + hour + lat):
    """Global, every 10 degrees of latitude from 10 to -10 and every 20 of longitude, in units of 0.1 TECU."""
    text = line("     1.0            IONOSPHERE MAPS     GPS", "IONEX VERSION / TYPE")
    text += line(f"{len(hours):6d}", "# OF MAPS IN FILE") + line("     2", "MAP DIMENSION")
    text += line("   450.0 450.0   0.0", "HGT1 / HGT2 / DHGT") + line("    10.0 -10.0 -10.0", "LAT1 / LAT2 / DLAT")
    text += line("  -180.0 180.0  20.0", "LON1 / LON2 / DLON") + line("    05    -3.000     0.008", "PRN / BIAS / RMS")
    text += line("", "END OF HEADER")
    for kind in ("TEC", "RMS"):
        for number, hour in enumerate(hours, 1):
            text += line(f"{number:6d}", f"START OF {kind} MAP")
            text += line(f"  2020     3     4{hour:6d}     0     0", "EPOCH OF CURRENT MAP")
            for lat in (10, 0, -10):
                text += line(f"  {lat:6.1f}-180.0 180.0  20.0 450.0", "LAT/LON1/LON2/DLON/H")
                fields = [f"{value(hour, lat, lon) if kind == 'TEC' else 7:5d}" for lon in range(-180, 181, 20)]
                text += "".join(fields[:16]) + "\n" + "".join(fields[16:]) + "\n"
            text += line(f"{number:6d}", f"END OF {kind} MAP")
    return text + line("", "END OF FILE")

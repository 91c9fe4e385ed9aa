import subprocess

import hatanaka
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnss.epoch import HALF_CYCLE, LOSS_OF_LOCK
from gnss.records import InputError
from gnss.satellites import sat_name
from gnss.signals import signal_name
from gnss.station import StationInfo
from tests.formats import made_files as made
from tests.formats.made_files import START_S, contents, epoch, event, header, line, observations

VERSIONS = pytest.mark.parametrize("version", [2.11, 3.04, 4.01])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rinex")
    return lambda content: made.read_path(made.put(folder, "test.obs", content))


def seconds(epochs):
    return [each.gpst_s - START_S for each in epochs]


def names(each):
    return [f"{sat_name(sat)} {signal_name(signal)}" for sat, signal in each.observations[["sat", "signal"]].tolist()]


@VERSIONS
def test_values_times_and_the_antenna_reference_point(read, version):
    epochs, infos, skipped = read(observations(version))
    assert (seconds(epochs), skipped) == ([0, 30, 60], {})
    assert names(epochs[1]) == ["G05 1C", "G05 2W", "G12 1C", "G12 2W"]
    assert epochs[1].observations[["code_m", "phase_cyc", "cn0_dbhz"]][:2].tolist() == [
        (20005030.125, 100005030.25, 45.0),
        (20005033.5, -80005030.75, 38.5),
    ]
    assert infos == [StationInfo("TEST", (6378138.5, 0.2, 0.3), None, "TRM29659.00     NONE", "SOME RECEIVER")]


@pytest.mark.parametrize("position", ["", made.position_line(0), made.position_line(12345), made.position_line(9e7)])
def test_no_position_or_an_impossible_one_is_none(read, position):
    assert read(observations(position=position))[1][0].arp_ecef_m is None


@VERSIONS
def test_zero_and_blank_are_absent(read, version):
    (only,), _, _ = read(header(version) + epoch(version, 0, ["G05"], values=(0, -0.5, 2e7, None, None, None)))
    np.testing.assert_equal(only.observations[["code_m", "phase_cyc"]].tolist(), [(np.nan, -0.5), (2e7, np.nan)])


@VERSIONS
def test_loss_of_lock_half_cycle_and_power_failure(read, version):
    text = header(version) + epoch(version, 0, ["G05"], lli=" 1 6  ") + epoch(version, 30, ["G05"], flag=1)
    assert [each.observations["flags"].tolist() for each in read(text)[0]] == [
        [LOSS_OF_LOCK, HALF_CYCLE],
        [LOSS_OF_LOCK, LOSS_OF_LOCK],
    ]


def test_wavelength_factors_and_their_reversal(read):
    factors = line("     1     2", "WAVELENGTH FACT L1/2") + line("     1     1     1   G12", "WAVELENGTH FACT L1/2")
    epochs, _, _ = read(header(2.11, factors) + epoch(2, 0) + epoch(2, 30, lli="   2  "))
    assert [each.observations["flags"].tolist() for each in epochs] == [[0, HALF_CYCLE, 0, 0], [0, 0, 0, HALF_CYCLE]]


def test_rinex_2_systems_and_long_satellite_lists(read):
    sats = [f"{prn:3d}" for prn in range(1, 12)] + ["S20", "R03", "E11", "C06"]
    (only,), _, skipped = read(header(2.11, types=("C1", "P1", "L2", "C2", "L5")) + epoch(2, 0, sats, lli="     "))
    assert names(only)[:5] == ["G01 1C", "G01 1W", "G01 2W", "G01 2X", "G01 5X"]
    assert names(only)[55:] == ["R03 1C", "R03 1P", "R03 2C", "R03 2P", "E11 1X", "E11 5X"]
    assert skipped == {"unsupported satellite system": 1, "unknown signal": 8}


@pytest.mark.parametrize(
    ("version", "written", "meant"),
    [(3.01, "2I", "2I"), (3.02, "1I", "2I"), (3.02, "1X", "2X"), (3.04, "1I", "2I"), (3.04, "1X", "1X")],
)
def test_beidou_b1i_is_band_2(read, version, written, meant):
    text = header(version, types=["C" + written], system="C") + epoch(3, 0, ["C06"], lli=" ")
    assert names(read(text)[0][0]) == [f"C06 {meant}"]


@pytest.mark.parametrize(
    ("system", "named", "offset_s"), [("G", "GAL", 0), ("G", "BDT", 14), ("G", "GLO", 18), ("C", "", 14), ("R", "", 18)]
)
def test_time_systems(read, system, named, offset_s):
    text = header(types=["C1C" if system != "C" else "C2I"], system=system, time_system=named)
    assert seconds(read(text + epoch(3, 0, [system + "05"], lli=" "))[0]) == [offset_s]


def test_scale_factors_and_glonass_channels(read):
    extra = line("R   10   1 L1C", "SYS / SCALE FACTOR") + line("  2 R01  1 R05 -4", "GLONASS SLOT / FRQ #")
    text = header(extra=extra, types=["C1C", "L1C"], system="R") + epoch(3, 0, ["R05", "R06"], 0, (2e7, 1e9))
    rows = read(text)[0][0].observations
    assert rows[["code_m", "phase_cyc", "channel"]].tolist() == [(2e7, 1e8, -4), (2e7, 1e8, -128)]


@VERSIONS
def test_event_records_with_blank_dates(read, version):
    text = (
        header(version) + epoch(version, 0) + event(version, 4, line("spliced here", "COMMENT"))
        + event(version, 2) + event(version, 3, line("TEST", "MARKER NAME")) + event(version, 5)
        + epoch(version, 15, flag=6) + epoch(version, 30) + epoch(version, 60) + event(version, 4, line("", "COMMENT"))
    )  # fmt: skip
    epochs, infos, skipped = read(text)
    assert contents(epochs) == contents(read(observations(version))[0])
    assert len(infos) == 1
    assert skipped == {"notice that the antenna moves": 1, "external event": 1, "cycle-slip record": 1}


@VERSIONS
def test_an_event_changes_the_types_and_the_antenna(read, version):
    change = made.types_line(version, ["L2", "C1"] if version < 3 else ["L2W", "C1C"])
    change += line(f"{'':20}LEIAR25.R4      LEIT", "ANT # / TYPE") + line(f"{2:14.4f}", "ANTENNA: DELTA H/E/N")
    text = observations(version, [0]) + event(version, 4, change) + epoch(version, 30, ["G05"], values=(7.5, 2e7))
    (before, after), (_, info), _ = read(text)
    assert len(before.observations) == 4
    assert (after.observations["code_m"][0], after.observations["phase_cyc"][1]) == (2e7, 7.5)
    assert (info.antenna, info.arp_ecef_m) == ("LEIAR25.R4      LEIT", (6378139.0, 0, 0))


@VERSIONS
def test_files_joined_end_to_end(read, version):
    epochs, _, skipped = read(observations(version, [0, 30]) + observations(version, [30, 60]))
    assert (seconds(epochs), skipped) == ([0, 30, 60], {"epoch repeated or out of order": 1})
    with pytest.raises(InputError, match="joins stations TEST and ELSE"):
        read(observations(version) + observations(version).replace("TEST", "ELSE"))


@pytest.mark.parametrize("version", [2.11, 3.04])
def test_a_cut_anywhere_gives_no_wrong_value_and_loses_only_its_own_epoch(read, version):
    text, whole = observations(version), read(observations(version))[0]
    for size in range(len(observations(version, [0, 30])), len(text)):
        epochs, _, _ = read(text[:size])
        assert contents(epochs[:2]) == contents(whole[:2])
        for row in (row for each in epochs[2:] for row in each.observations.tolist()):
            (true,) = (each for each in whole[2].observations.tolist() if each[:2] == row[:2])
            assert all(np.isnan(value) or value == expected for value, expected in zip(row, true, strict=True))
    assert read(text[:-4])[2] == {"record cut short": 1}
    assert contents(read(text[:-1])[0]) == contents(whole)


@VERSIONS
def test_a_lost_or_doubled_line_never_moves_values_to_another_satellite(read, version):
    lines, whole = epoch(version, 30).splitlines(True), contents(read(observations(version))[0])
    for n in range(1, len(lines)):
        for changed in (lines[:n] + lines[n + 1 :], lines[: n + 1] + lines[n:]):
            epochs, _, skipped = read(observations(version, [0]) + "".join(changed) + epoch(version, 60))
            assert (contents(epochs), skipped) == (whole[::2], {"epoch with missing or extra lines": 1})


@pytest.mark.parametrize("spoilt", ["20005030.1x5", " 20005030.125", "20005030,125", "2000 030.125", "2000-030.125"])
def test_a_damaged_value_costs_only_its_line(read, spoilt):
    epochs, _, skipped = read(observations().replace("20005030.125", spoilt))
    assert ([len(each.observations) for each in epochs], skipped) == ([4, 2, 4], {"damaged satellite line": 1})


@VERSIONS
@pytest.mark.parametrize("order", [(0, 3e8, 30, 60), (3e8, 0, 30, 60), (0, 30, 0, 60), (0, 30, 30, 60)])
def test_one_wild_or_repeated_time_costs_only_its_epoch(read, version, order):
    epochs, _, skipped = read(observations(version, order))
    assert (seconds(epochs), skipped) == ([0, 30, 60], {"epoch repeated or out of order": 1})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (observations().replace("END OF HEADER", ""), "no END OF HEADER"),
        (observations().replace("SYS / # / OBS TYPES", "COMMENT"), "no observation types"),
        (observations().replace("G    6", "G    7"), "OBS TYPES is damaged"),
        (observations(5.0), "RINEX 5 is not supported"),
        (observations(time_system="XYZ"), "time system 'XYZ'"),
    ],
)
def test_a_header_that_would_cause_a_misread_is_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@given(st.lists(st.integers(-999_999_999_999, 9_999_999_999_999).filter(bool), min_size=4, max_size=4))
def test_every_value_that_fits_is_read_exactly(read, thousandths):
    values = [n / 1000 for n in thousandths]
    rows = read(header() + epoch(3, 0, ["G05"], values=values))[0][0].observations
    assert [value for row in rows[["code_m", "phase_cyc"]].tolist() for value in row] == values


def plain_values(path):
    """{(epoch, satellite, type): (value, loss of lock)} from RINEX 3, by plain slicing."""
    head, body = path.read_text().split("END OF HEADER")
    types, values, count = {}, {}, -1
    for text in head.splitlines():
        if "OBS TYPES" in text:
            current = types.setdefault(text[0], []) if text[0] != " " else current  # noqa: F821
            current += text[6:60].split()
    for text in body.splitlines()[1:]:
        count += text[0] == ">"
        for n, name in enumerate(types[text[0]] if text[0] in "GRECJ" else ()):
            if name[0] in "CL" and float(text[3 + 16 * n : 17 + 16 * n].strip() or 0):
                lli = int(text[17 + 16 * n : 18 + 16 * n].strip() or 0)
                values[count, text[:3].replace(" ", "0"), name] = float(text[3 + 16 * n : 17 + 16 * n]), lli & 1
    return values


def our_values(epochs):
    return {
        (count, sat_name(sat), kind + signal_name(signal)): (value, flags & LOSS_OF_LOCK if kind == "L" else 0)
        for count, each in enumerate(epochs)
        for sat, signal, code_m, phase_cyc, _, _, flags, _ in each.observations.tolist()
        for kind, value in (("C", code_m), ("L", phase_cyc))
        if not np.isnan(value)
    }


def convbin(source, target, *options):
    command = ["convbin", "-r", "rinex", "-v", "3.04", *options, "-o", target, source]
    subprocess.run(command, check=True, capture_output=True)
    return plain_values(target)


@pytest.mark.parametrize(
    "name",
    [
        "catalonia-2010/MATA0770.10o.gz",
        "storm-2015/BOR10760.15D.gz",
        "equator-2024/dgar0100.24o.gz",
        "equator-2024/BELE00BRA_R_20240100000_01D_30S_MO.crx.gz",
        "wide-2016/m0se0050.16o.Z",
    ],
)
def test_agrees_with_convbin(corpus, rtklib, tmp_path, name):
    text = hatanaka.decompress((corpus / name).read_bytes())[:600_000]
    theirs = convbin(made.put(tmp_path, "in.obs", text), tmp_path / "out.obs")
    epochs = made.read_path(tmp_path / "in.obs")[0][:-1]
    ours = our_values(epochs)
    assert len(ours) > 10_000
    assert seconds(made.read_path(tmp_path / "out.obs")[0])[: len(epochs)] == seconds(epochs)

    def by_band(values):
        """RINEX 2 does not name the tracking mode, so there the attribute letter is each reader's own choice."""
        letters = 2 if b" 2." in text[:10] else 3
        return {(n, sat, kind[:letters], value) for (n, sat, kind), (value, _) in values.items() if n < len(epochs)}

    assert by_band(ours) == by_band(theirs)
    # RTKLIB also flags each arc's first epoch.
    assert by_band({k: v for k, v in ours.items() if v[1]}) <= by_band({k: v for k, v in theirs.items() if v[1]})

"""Real captures, against pyrtcm, RTKLIB and the sky itself."""

import csv
import re
from datetime import datetime
from functools import cache

import numpy as np
import pytest

from formats.rtcm import date_recording, encode_ephemeris, encode_msm, looks_like_rtcm, message_number
from gnss.constants import EARTH_ROTATION_RAD_S, SPEED_OF_LIGHT_M_S
from gnss.ephemeris import GlonassEphemeris, KeplerEphemeris, broadcast_state, validity_s
from gnss.epoch import HALF_CYCLE, StationEpoch
from gnss.frames import enu_axes, rotate_about_z
from gnss.satellites import is_beidou_geo, parse_sat
from gnss.station import StationInfo
from gnss.time import WEEK_S, gpst_from_calendar, leap_seconds
from tests.formats.rtcm import oracle
from tests.formats.rtcm.streams import T2024, by_cell, convbin, decode, epochs, frames, only, times, wavelength_m

STR17, STR24 = "swift_week-rollover-STR17.rtcm3", "swift_week-rollover-STR24.rtcm3"
GMSD = "rtklib_GMSD7_20121014.rtcm3"
EPHEMERIS = (KeplerEphemeris, GlonassEphemeris)


@cache
def capture(corpus, name):
    data = (corpus / "rtcm" / name).read_bytes()
    return data, *decode(data, date_recording(data) or T2024)


def sources(corpus):
    with open(corpus / "rtcm" / "SOURCES.tsv", encoding="utf-8") as table:
        return list(csv.reader(table, delimiter="\t"))[1:]


def test_every_capture_is_recognised_and_no_other_file(corpus):
    for name, *_, counts, _, _ in sources(corpus):
        assert looks_like_rtcm((corpus / "rtcm" / name).read_bytes()[:8192]) == bool(counts), name
    for path in (corpus / "catalonia-2010").glob("*.*"):
        assert not looks_like_rtcm(path.read_bytes()[:65536]), path


def test_every_frame_is_counted(corpus):
    for name, *_, counts, _, note in sources(corpus):
        if counts and "de-chunking" not in note and "4076" not in counts:
            expected = {int(number): int(count) for number, count in re.findall(r"(\d+)[?!]?:(\d+)", counts)}
            assert capture(corpus, name)[2].messages == expected, name


def test_every_capture_that_holds_its_date_is_dated(corpus):
    dated = 0
    for name, _, _, _, date, *_, note in sources(corpus):
        stated = re.match(r"(\S+ [\d:]{8}).*(ephemeris in file|message 1013)", date)
        data = (corpus / "rtcm" / name).read_bytes()
        if stated and "de-chunking" not in note:
            assert date_recording(data) == pytest.approx(gpst_from_calendar(datetime.fromisoformat(stated[1])), abs=60)
            # With no hint at all, the decoder holds what comes before the date and loses none of it.
            assert times(data[:150_000])[:20] == [e.gpst_s for e in only(StationEpoch, capture(corpus, name)[1])][:20]
            dated += 1
        elif date.startswith("unknown"):
            assert date_recording(data) is None, name
    assert dated >= 15


def test_every_capture_agrees_with_pyrtcm(corpus):
    compared = 0
    for name, *_ in sources(corpus):
        data, records, _ = capture(corpus, name)
        found = [one for one in frames(data) if oracle.is_observation(message_number(one))]
        if any(message_number(one) > 1070 for one in found):
            found = [one for one in found if message_number(one) % 10 != 6 and message_number(one) > 1070]
        decoded = only(StationEpoch, records)
        by_day_ms = {round(1000 * epoch.gpst_s) % 86_400_000: epoch for epoch in decoded}
        for one in found[:: len(found) // 40 | 1]:
            system, tag_ms, cells = oracle.read(one)
            tag_ms = tag_ms if tag_ms < 1000 * WEEK_S else tag_ms - 2**30 + 1000 * WEEK_S
            ahead_s = {1: leap_seconds(decoded[0].gpst_s) - 10_800, 3: 0 if name == GMSD else 14}.get(system, 0)
            epoch = by_day_ms[(tag_ms + 1000 * ahead_s) % 86_400_000]
            assert system == 1 or round(1000 * (epoch.gpst_s - ahead_s)) % (1000 * WEEK_S) == tag_ms
            cells = {key: value for key, value in sorted(cells.items()) if np.isfinite(value[:2]).any()}
            rows = epoch.observations
            rows = rows[[key in cells for key in rows[["sat", "signal"]].tolist()]]
            assert len(rows) == len(cells), name
            code_m, phase_m, cn0_dbhz, half = np.array(list(cells.values())).reshape(-1, 4).T
            np.testing.assert_allclose(rows["code_m"], code_m, rtol=0, atol=1e-6, err_msg=name)
            excess_cyc = rows["phase_cyc"] - phase_m / wavelength_m(rows)
            assert (np.isnan(rows["phase_cyc"]) == np.isnan(phase_m / wavelength_m(rows))).all(), name
            rollovers = np.rint(excess_cyc / 1500) * (message_number(one) < 1070)
            assert not (np.abs(excess_cyc - 1500 * rollovers) > 1e-5).any(), name
            np.testing.assert_array_equal(rows["cn0_dbhz"], cn0_dbhz)
            np.testing.assert_array_equal(rows["flags"], half * HALF_CYCLE)
            compared += len(rows)
    assert compared > 15_000


def test_every_capture_gives_one_epoch_per_time_tag(corpus):
    for name, *_ in sources(corpus):
        data, records, _ = capture(corpus, name)
        tags = {}
        for one in frames(data):
            if oracle.is_observation(number := message_number(one)):
                tags.setdefault(number, set()).add(int.from_bytes(one[6:10]) >> (5 if number == 1012 else 2))
        gpst_s = [epoch.gpst_s for epoch in only(StationEpoch, records)]
        assert 0 <= len(gpst_s) - max(map(len, tags.values()), default=0) <= 1, name
        assert all(0.1 < step_s < 3 for step_s in np.diff(gpst_s)), name


@pytest.mark.parametrize(
    "name",
    [STR17, STR24, "rtklib_testglo.rtcm3", "swift_leica.rtcm", "swift_piksi-5Hz.rtcm3", "swift_jenoba-jrr32m.rtcm3"],
)
def test_capture_agrees_with_convbin(corpus, rtklib, tmp_path, name):
    data = (corpus / "rtcm" / name).read_bytes()[:100_000]
    decoded = epochs(data, date_recording(data) or T2024)
    ours, (theirs, _) = by_cell(decoded), convbin(data, decoded[0].gpst_s, tmp_path)
    assert theirs.keys() <= ours.keys()
    assert len(theirs) > 0.95 * len(ours)
    differences = np.array(
        [np.subtract(ours[key][:2], (v.get("C", np.nan), v.get("L", np.nan))) for key, v in theirs.items()]
    )
    assert np.nanmax(np.abs(differences)) < 6e-4
    assert np.isfinite(differences).mean() > 0.9


def test_beidou_tagged_in_gps_time_joins_its_epoch(corpus):
    _, records, decoder = capture(corpus, GMSD)
    assert all((epoch.observations["sat"] // 100 == 3).any() for epoch in only(StationEpoch, records)[1:])
    assert decoder.skipped["time tag disagrees with its epoch"] == 1


def test_no_constellation_drops_out_at_the_turn_of_the_week(corpus):
    _, records, decoder = capture(corpus, STR17)
    assert all(len(set(epoch.observations["sat"] // 100)) == 5 for epoch in only(StationEpoch, records))
    assert "malformed message" not in decoder.skipped


def test_unknown_signals_are_counted(corpus):
    assert capture(corpus, "asv_fw206mrtk.rtcm3")[2].skipped["unknown signal"] > 1000


def test_captured_epochs_survive_being_written_again(corpus):
    for name in (STR17, "asv_fw206mrtk.rtcm3", "gpsd_ublox-zed-f9t-rtcm3.log"):
        for epoch in only(StationEpoch, capture(corpus, name)[1])[::100]:
            (again,) = epochs(encode_msm(epoch, 1, 7), epoch.gpst_s)
            assert again.gpst_s == pytest.approx(epoch.gpst_s, abs=1e-6)
            for column in epoch.observations.dtype.names:
                np.testing.assert_allclose(again.observations[column], epoch.observations[column], rtol=0, atol=1e-5)


@pytest.mark.parametrize("name", ["swift_eph.rtcm", "swift_wn-rollover2.rtcm", STR24])
def test_ephemerides_agree_with_convbin_as_captured_and_as_rewritten(corpus, rtklib, tmp_path, name):
    data, records, _ = capture(corpus, name)
    ours = only(EPHEMERIS, records)
    rewritten = b"".join(map(encode_ephemeris, ours))
    assert only(EPHEMERIS, decode(rewritten, date_recording(data))[0]) == ours
    index = {(e.sat, getattr(e, "toc_s", e.toe_s), getattr(e, "fnav", False)): e for e in ours}
    original = b"".join(one for one in frames(data) if message_number(one) < 1070)
    for stream in (original, rewritten):
        body = convbin(stream, date_recording(data), tmp_path)[1].partition("END OF HEADER")[2]
        blocks = re.findall(r"^([GRECJ]\d\d) (.{19})(.*(?:\n .*)+)", body, re.MULTILINE)
        assert len(blocks) > 0.7 * len(ours)
        for sat, moment, text in blocks:
            v = [float(x.replace("D", "E")) for x in re.findall(r"-?\d?\.\d+[DE][-+]\d\d", text)]
            gpst_s = gpst_from_calendar(datetime(*map(int, moment.split())))
            gpst_s += {"R": leap_seconds(gpst_s), "C": 14}.get(sat[0], 0)
            e = index[parse_sat(sat), gpst_s, sat[0] == "E" and bool(int(v[20]) & 2)]
            if sat[0] == "R":
                vectors_km = np.array([e.position_m, e.velocity_m_s, e.acceleration_m_s2]).T.ravel() / 1e3
                mine = [e.clock_s, e.clock_rate, e.health, e.channel, *vectors_km]
                theirs = [*v[:2], v[6], v[10], *v[3:6], *v[7:10], *v[11:14]]
            else:
                mine = [
                    e.af0_s, e.af1, e.af2_per_s, e.iode, e.crs_m, e.delta_n_rad_s, e.m0_rad, e.cuc_rad, e.eccentricity,
                    e.cus_rad, e.sqrt_a_sqrtm, (e.toe_s - 14 * (sat[0] == "C")) % WEEK_S, e.cic_rad, e.omega0_rad,
                    e.cis_rad, e.i0_rad, e.crc_m, e.perigee_rad, e.omega_dot_rad_s, e.i_dot_rad_s, e.accuracy_m,
                    e.health, *e.group_delays_s[: 1 + (sat[0] in "EC")],
                ]  # fmt: skip
                theirs = v[:20] + v[23 : 26 + (sat[0] in "EC")]
            np.testing.assert_allclose(mine, theirs, rtol=1e-10, err_msg=sat)


@pytest.mark.parametrize(("name", "systems"), [(STR24, 5), ("asv_imu.rtcm3", 4)])
def test_ephemerides_predict_the_measured_code(corpus, name, systems):
    records = capture(corpus, name)[1]
    epoch, station_m = only(StationEpoch, records)[-1], np.array(only(StationInfo, records)[-1].arp_ecef_m)
    valid = {e.sat: e for e in only(EPHEMERIS, records) if validity_s(e)[0] <= epoch.gpst_s <= validity_s(e)[1]}
    rows = epoch.observations[np.unique(epoch.observations["sat"], return_index=True)[1]]
    rows = rows[np.isin(rows["sat"], list(valid))]
    chosen, flight_s = [valid[sat] for sat in rows["sat"]], rows["code_m"] / SPEED_OF_LIGHT_M_S
    clock_s = broadcast_state(chosen, epoch.gpst_s, -flight_s)[1]
    position_m = broadcast_state(chosen, epoch.gpst_s, -flight_s - clock_s)[0]
    ray_m = rotate_about_z(position_m, -EARTH_ROTATION_RAD_S * (flight_s + clock_s)) - station_m
    range_m = np.linalg.norm(ray_m, axis=1)
    sine = ray_m @ enu_axes(station_m)[2] / range_m
    residual_m = rows["code_m"] - range_m + SPEED_OF_LIGHT_M_S * clock_s - 2.4 / sine
    system = rows["sat"] // 100
    assert len(set(system)) == systems
    assert is_beidou_geo(rows["sat"]).sum() >= 2
    # The ionosphere and group delays remain, and the receiver delays each constellation differently.
    assert np.abs(residual_m - np.median(residual_m)).max() < 30
    for each in set(system):
        own_m = residual_m[(system == each) & (sine > 0.2)]
        assert np.abs(own_m - np.median(own_m)).max() < 15

import tracemalloc
import zipfile
from collections import Counter
from datetime import datetime

import pytest

from gnss.calibrations import Antenna, CodeBias, OrbitCorrection, PreciseOrbits
from gnss.ephemeris import KeplerEphemeris
from gnss.epoch import NetworkEpoch
from gnss.records import InputError
from gnss.station import Origin, StationInfo
from gnss.time import DAY_S, format_gpst, gpst_from_calendar
from ingest.recordings import Recording
from tests.formats import made_files as made
from tests.formats.made_files import START_S, contents, observations, put


@pytest.fixture
def record(tmp_path):
    return lambda files: Recording([put(tmp_path, name, content) for name, content in files.items()])


def epochs_of(recording):
    return [each for each in recording.records() if isinstance(each, NetworkEpoch)]


def announced(recording, kind):
    """Each announcement of a kind, after the second of the epoch that it precedes."""
    found, waiting = [], []
    for each in recording.records():
        if isinstance(each, NetworkEpoch):
            found, waiting = found + [(each.gpst_s - START_S, item) for item in waiting], []
        elif isinstance(each, kind):
            waiting.append(each)
    assert not waiting
    return found


def flat(recording):
    return [(r.gpst_s, contents(r.stations)) if isinstance(r, NetworkEpoch) else r for r in recording.records()]


@pytest.mark.parametrize(
    ("name", "station"),
    [
        ("m0se064a.20o", "M0SE"),
        ("BELE00BRA_R_20200640000_01D_30S_MO.rnx", "BELE"),
        ("mata.obs", "MATA"),
        ("mata_2020-03-04.obs", "MATA"),
        ("mata20200304.obs", "MATA"),
        ("testcopy.obs", "TEST"),
        ("base1.obs", "BASE1"),
        ("my roof.2020.obs", "MY_ROOF"),
    ],
)
def test_station_names(record, name, station):
    recording = record({name: observations()})
    assert recording.stations == [station] == [epochs_of(recording)[0].stations[0].station]


def test_stations_are_grouped_by_nominal_time_and_keep_their_own_tags(record):
    recording = record({"zzzz.obs": observations(2.11, [0.001, 29.98]), "aaaa.obs": observations(seconds=[30, 60.2])})
    assert [
        (round(each.gpst_s - START_S, 3), [(s.station, round(s.gpst_s - START_S, 3)) for s in each.stations])
        for each in epochs_of(recording)
    ] == [(0, [("ZZZZ", 0.001)]), (30, [("AAAA", 30), ("ZZZZ", 29.98)]), (60.2, [("AAAA", 60.2)])]


def test_pieces_in_any_order_with_overlaps_equal_the_whole(record):
    seconds = range(0, 2 * DAY_S, 3600)
    navigation = made.navigation_header() + made.kepler() + made.kepler(hour=30)
    whole = record({"test.obs": observations(seconds=seconds), "brdc.nav": navigation})
    cuts = {"c": seconds[30:], "a": seconds[9:31], "d": seconds[:12], "b": seconds[:12]}
    files = {f"test_{key}.obs": observations(seconds=cut) for key, cut in cuts.items()}
    pieces = record(files | {"one.nav": navigation, "two.nav": navigation})
    assert flat(pieces) == flat(whole) == flat(pieces)
    assert (len(flat(whole)), pieces.notes, pieces.first_gpst_s) == (48 + 3, [], START_S)


def test_cutting_the_input_changes_nothing_before_the_cut(record):
    others = {"brdc.nav": made.navigation_header() + made.kepler() + made.kepler(hour=6), "a.snx": made.sinex()}
    whole, cut = (
        flat(record({"test.obs": observations(seconds=range(0, end_s, 600))} | others)) for end_s in (30000, 9000)
    )
    assert cut == whole[: len(cut)] and len(cut) == 15 + 3


def test_an_ephemeris_comes_when_it_becomes_valid_and_never_when_expired(record):
    navigation = made.navigation_header() + "".join(made.kepler(hour=hour) for hour in (4, -4, 0, 40))
    recording = record({"test.obs": observations(seconds=[0, 7110, 7140, 7170]), "brdc.nav": navigation})
    assert [(s, e.toe_s - START_S) for s, e in announced(recording, KeplerEphemeris)] == [(0, 0), (7140, 14400)]


def test_orbits_come_three_hours_ahead_and_files_of_other_days_are_noted(record):
    files = {f"day{day}.sp3": made.sp3(day) for day in (1, 0, -1, -9)}
    recording = record(files | {"test.obs": observations(seconds=range(0, DAY_S, 3600))})
    days = [(s / 3600, (orbits.gpst_s[0] - START_S) / DAY_S) for s, orbits in announced(recording, PreciseOrbits)]
    assert days == [(0, -1), (0, 0), (18, 1)]
    assert recording.notes == ["Passed over day-9.sp3: nothing in it is valid at the time of the observations."]


def test_calibrations_come_when_valid_and_maps_are_passed_over(record):
    files = {"a": made.antex(), "b": made.bias_sinex(), "c": made.dcb(), "d": made.ionex(), "test": observations()}
    recording = record(files)
    assert [(s, antenna.sat) for s, antenna in announced(recording, Antenna)] == [(0, None), (60, 5)]
    assert [s for s, _ in announced(recording, CodeBias)] == [0] * 4
    assert "Passed over d: TEC maps are not an input to the solution." in recording.notes


def test_glonass_channels_come_from_navigation_files(record):
    text = made.header(2.11) + made.epoch(2, 0, ["R03", "R04"])
    recording = record({"test.obs": text, "brdc.nav": made.navigation_header() + made.glonass()})
    assert epochs_of(recording)[0].stations[0].observations["channel"].tolist() == [-4, -4, -128, -128]


def test_sinex_follows_the_time_and_only_for_the_observed_site(record):
    solutions = ("20:001:00000", "20:065:00000", 6378137), ("20:065:00000", "20:100:00000", 6378138)
    recording = record(
        {
            "test.obs": observations(seconds=[0, 600, DAY_S, DAY_S + 600]),
            "a.snx": made.sinex(solutions),
            "b.snx": made.sinex(site="ELSE"),
            "c.snx": made.sinex([("20:064:00000", "20:065:00000", -6378137)]),
        }
    )
    infos = [(s, i.name, round(i.arp_ecef_m[0])) for s, i in announced(recording, StationInfo) if i.origin]
    assert infos == [(0, "TEST", 6378138), (DAY_S, "TEST", 6378139)]
    assert recording.notes == [
        "Passed over b.snx: it holds none of the observed stations.",
        "Passed over TEST in c.snx: it is far from the observed station.",
    ]


def test_a_zip_of_several_files(tmp_path):
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        for name, text in {"a/aaaa0640.20o": observations(), "bbbb0640.20o": observations(), "readme": "Hi"}.items():
            archive.writestr(name, text)
    recording = Recording([tmp_path / "download.zip"])
    assert [len(each.stations) for each in epochs_of(recording)] == [2, 2, 2]
    assert recording.stations == ["AAAA", "BBBB"] and "readme" in recording.notes[0]


def test_skips_are_noted_once(record):
    recording = record({"test.obs": observations()[:-5], "else.obs": made.header()})
    assert len(epochs_of(recording)) == len(epochs_of(recording)) == 2
    assert recording.notes == [
        "Passed over else.obs: it holds no usable epoch.",
        "Skipped in test.obs: record cut short (1).",
    ]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"test.obs": observations(), "none.obs": ""}, "none.obs: it is empty"),
        ({"test.obs": "<!DOCTYPE html>"}, "test.obs: it is a web page"),
        ({"test.csv": "a,b\n1,2\n"}, "test.csv: it is not RINEX"),
        ({"brdc.nav": made.navigation_header() + made.kepler()}, "no observations in .*brdc.nav"),
        ({}, "no observations"),
        (
            {"base_1.obs": observations(), "base_2.obs": observations(position=made.position_line(-6378137))},
            "base_2.obs: its name makes it station BASE, like base_1.obs",
        ),
    ],
)
def test_refusals_name_the_file_and_the_cause(record, files, message):
    with pytest.raises(InputError, match=message):
        record(files)


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="gone: no such file"):
        Recording([tmp_path / "gone"])
    with pytest.raises(InputError, match="this is a folder"):
        Recording([tmp_path])


def test_memory_does_not_grow_with_the_number_of_days(record):
    def peak_bytes(days):
        files = {}
        for day in range(days):
            files[f"test_{day}.obs"] = observations(seconds=range(day * DAY_S, (day + 1) * DAY_S, 1800))
            ephemerides = (made.kepler(hour=24 * day + hour) for hour in range(24))
            files[f"{day}.nav"] = made.navigation_header() + "".join(ephemerides)
        recording = record(files)
        tracemalloc.start()
        try:
            assert sum(isinstance(each, NetworkEpoch) for each in recording.records()) == 48 * days
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(24) < 1.2 * peak_bytes(6)


def test_a_real_network(corpus):
    recording = Recording(sorted((corpus / "europe-2010").glob("*.gz")))
    records = list(recording.records())
    assert recording.stations == ["GOPE", "GRAS", "ONSA", "POTS", "PTBB"]
    assert Counter(len(each.stations) for each in records if isinstance(each, NetworkEpoch)) == {5: 2880}
    surveyed = [each.name for each in records if isinstance(each, StationInfo) and each.origin == Origin.SINEX]
    assert surveyed == recording.stations


def test_rtcm_is_dated_by_its_content_before_any_date_given(corpus):
    for date_s in (None, gpst_from_calendar(datetime(2013, 1, 1))):
        recording = Recording([corpus / "rtcm/rtklib_GMSD7_20121014.rtcm3"], date_s)
        epochs = epochs_of(recording)
        assert (format_gpst(epochs[0].gpst_s), len(epochs)) == ("2012-10-13T23:59:44", 257)
        assert recording.last_gpst_s == pytest.approx(epochs[-1].gpst_s, abs=30)
        assert announced(recording, KeplerEphemeris) and announced(recording, StationInfo)


def test_undated_rtcm_needs_a_date(corpus):
    with pytest.raises(InputError, match=r"swift_topcon.rtcm: .*--date"):
        Recording([corpus / "rtcm/swift_topcon.rtcm"])
    assert abs(Recording([corpus / "rtcm/swift_topcon.rtcm"], START_S).first_gpst_s - START_S) < 4 * DAY_S


def test_a_recording_of_orbit_corrections_serves_other_files(corpus, tmp_path):
    start_s = gpst_from_calendar(datetime(2023, 8, 17, 2, 20)) - START_S
    station = put(tmp_path, "test.obs", made.header() + made.epoch(3, start_s, values=(2e7, 1e8)))
    recording = Recording([station, corpus / "rtcm/cssrlib_idd2023229c.rtc"])
    ages_s = [START_S + start_s - each.gpst_s for _, each in announced(recording, OrbitCorrection)]
    assert recording.stations == ["TEST"] and announced(recording, KeplerEphemeris)
    assert 0 <= min(ages_s) <= 10


def test_routine_skips_are_not_noted_but_losses_are(corpus, tmp_path):
    def notes(path):
        recording = Recording([path])
        epochs_of(recording)
        return " ".join(recording.notes)

    assert notes(corpus / "rtcm/rtklib_testglo.rtcm3") == notes(corpus / "rtcm/gpsd_rtcm3.2.log") == ""
    assert notes(corpus / "rtcm/swift_week-rollover-STR24.rtcm3") == ""
    assert "GLONASS phase before its channel" in notes(corpus / "rtcm/swift_trimble.rtcm")
    data = (corpus / "rtcm/rtklib_testglo.rtcm3").read_bytes()
    (tmp_path / "hurt\x1b.rtcm").write_bytes(data[:9000] + data[9010:])
    assert notes(tmp_path / "hurt\x1b.rtcm") == "Skipped in hurt\\x1b.rtcm: bad checksum (1)."


def test_a_start_on_another_day_than_the_one_given_is_noted(corpus):
    for day, notes in ((1, 0), (2, 1)):
        recording = Recording([corpus / "rtcm/swift_topcon.rtcm"], gpst_from_calendar(datetime(2018, 1, day, 12)))
        assert len(recording.notes) == notes
    assert "start at 2018-01-01T18:35:26, not on the day of --date" in recording.notes[0]


def test_no_date_is_asked_for_where_it_would_not_help(corpus):
    with pytest.raises(InputError, match="set the receiver to send MSM4"):
        Recording([corpus / "rtcm/pyrtcm_RTCMMSM3.rtcm3"])


def test_a_new_piece_that_says_less_does_not_change_the_station(record):
    later = made.header(position="") + made.epoch(3, 3600, values=(2e7, 1e8))
    (only,) = announced(record({"test064a.20o": observations(), "test064b.20o": later}), StationInfo)
    assert only[1].arp_ecef_m

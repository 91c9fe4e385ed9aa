import gzip
import json
import zipfile

import hatanaka
import ncompress
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnss.records import InputError
from ingest.inspection import describe, inspect_file
from ingest.recordings import Recording
from tests.formats import made_files as made
from tests.formats.made_files import observations, put
from tests.formats.test_unpack import zipped

SAMPLES = {
    "observations 2": observations(2.11) + made.event(2, 4, made.types_line(2, ["L1"])) + made.epoch(2, 90, lli=" "),
    "observations 3": observations(),
    "observations hatanaka": "\n".join(
        line if "CRINEX PROG" not in line else f"{'':60}CRINEX PROG / DATE"
        for line in hatanaka.rnx2crx(observations()).split("\n")
    ),
    "observations gzip": gzip.compress(observations().encode(), mtime=0),
    "observations compress": ncompress.compress(observations().encode()),
    "observations zip": zipped(observations()),
    "navigation 2": made.navigation_header(2.11) + made.kepler(version=2),
    "navigation 3": made.navigation_header() + made.kepler("C06") + made.glonass() + made.kepler("E11"),
    "navigation 4": made.navigation_header(4.0) + "> EPH G05 LNAV\n" + made.kepler(),
    "sp3": made.sp3(),
    "sinex": made.sinex(velocity=0.02),
    "antex": made.antex(),
    "bias-sinex": made.bias_sinex(),
    "dcb": made.dcb(),
    "ionex": made.ionex((0, 24)),
}
EDITS = st.lists(
    st.tuples(
        st.integers(0, 10**6),
        st.sampled_from([0, 1, 1, 1, 3, 80, 10**6]),
        st.binary(max_size=2) | st.sampled_from([b" ", b"\n", b"-", b"9", b"0", b"E99", b"nan", b"\xb2", b">", b"*"]),
    ),
    min_size=1,
    max_size=4,
)


def test_the_report_on_observations(tmp_path):
    report = inspect_file(put(tmp_path, "test0640.20o", observations(seconds=[0, 30, 30, 60, 120, 150, 180])[:-5]))
    expected = {
        "kind": "observations",
        "usable": True,
        "station": "TEST",
        "first_gpst": "2020-03-04T00:00:00",
        "last_gpst": "2020-03-04T00:02:30",
        "epochs": 5,
        "interval_s": 30,
        "height_m": 1.5,
        "satellites": ["G05", "G12"],
        "signals": {"G": ["1C", "2W"]},
        "skipped": {"epoch repeated or out of order": 1, "record cut short": 1},
    }
    assert {key: report[key] for key in expected} == expected and "reason" not in report
    assert "RINEX observations, usable" in describe(report) and "record cut short: 1" in describe(report)


@pytest.mark.parametrize("name", SAMPLES)
def test_each_kind_is_known_by_content(tmp_path, name):
    report = inspect_file(put(tmp_path, "file", SAMPLES[name]))
    assert (report["kind"], report["usable"]) == (name.split()[0], name != "ionex")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (made.header(types=["C1C", "L1C", "C2W"]) + made.epoch(3, 0, lli="   "), "two frequencies"),
        (made.header(), "no usable epoch"),
        (made.header()[:300], "cut short"),
        (made.navigation_header(), "no usable record"),
        (made.navigation_header(kind="METEOROLOGICAL DATA"), "METEOROLOGICAL DATA"),
        (" " + observations(), "columns 61 to 80"),
        (b"PK\x03\x04 and no more", "zip archive is damaged"),
        ("", "empty"),
    ],
)
def test_an_unusable_file_has_its_reason(tmp_path, content, cause):
    report = inspect_file(put(tmp_path, "file", content))
    assert not report["usable"] and cause in report["reason"] and cause in describe(report)


def test_a_zip_reports_each_member(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("aaaa0640.20o", observations())
        archive.writestr("readme", "Hello")
    report = inspect_file(tmp_path / "all.zip")
    assert [member["kind"] for member in report["members"]] == ["observations", "unknown"]
    assert report["usable"] and "AAAA" in describe(report)


def test_a_missing_file_is_an_error(tmp_path):
    with pytest.raises(InputError, match="gone: no such file"):
        inspect_file(tmp_path / "gone")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
@given(edits=EDITS)
def test_corruption_gives_a_report_and_at_worst_an_input_error(tmp_path_factory, name, edits):
    content = SAMPLES[name] if isinstance(SAMPLES[name], bytes) else SAMPLES[name].encode()
    for place, removed, inserted in edits:
        at = place * 7919 % (len(content) + 1)
        content = content[:at] + inserted + content[at + removed :]
    folder = tmp_path_factory.getbasetemp()
    path = put(folder, "spoilt", content)
    report = inspect_file(path)
    json.dumps(report, allow_nan=False)
    assert report["usable"] or report["reason"] in describe(report)
    try:
        assert list(Recording([path, put(folder, "test.obs", observations())]).records())
    except InputError as error:
        assert "spoilt" in str(error)


def test_every_recorded_file_reads(corpus):
    paths = [path for path in corpus.glob("*/*") if path.is_file() and path.parent.name != "rtcm"]
    assert len(paths) > 50
    for path in paths:
        report = inspect_file(path)
        assert report["usable"] or report["kind"] == "ionex", path
        faults = {reason: n for reason, n in report["skipped"].items() if reason != "unsupported satellite system"}
        assert sum(faults.values()) <= 1, path
        if report["kind"] == "observations":
            assert report["station"] == path.name[:4].upper() and 2870 <= report["epochs"] <= 2880


def test_every_capture_has_a_report_or_a_named_cause(corpus):
    reports = {path.name: inspect_file(path) for path in (corpus / "rtcm").iterdir() if path.stat().st_size < 2e5}
    for name, report in reports.items():
        json.dumps(report, allow_nan=False)
        assert report["usable"] or report["reason"], name
        assert report["kind"] == "rtcm" or ".rtc" not in name, name
    assert "sourcetable" in reports["gpsd_ntrip_sourcetable.log"]["reason"]
    assert "401" in reports["orekit_requires-basic-authentication.txt"]["reason"]
    undated = reports["swift_topcon.rtcm"]
    assert "--date" in undated["reason"] and undated["first_gpst"] is None and undated["epochs"] == 39
    assert inspect_file(corpus / "rtcm/swift_topcon.rtcm", made.START_S)["usable"]
    assert reports["pygnssutils_ntrip_chunked.bin"]["messages"]["1077"] == 11
    assert reports["orekit_RTCM3EPH01.dat"]["messages"]["1019"] == 96

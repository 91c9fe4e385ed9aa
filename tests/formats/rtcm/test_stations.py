from dataclasses import replace

import pytest
from pyrtcm import RTCMReader

from formats.rtcm import encode_date, encode_glonass_biases, encode_physical_station, encode_station
from gnss.records import InputError
from gnss.station import StationInfo
from tests.formats.rtcm.streams import T0, decode, frames, patched

INFO = StationInfo("SIM", (4776835.1234, -207301.5, 4208033.0001), antenna="TRM29659.00     NONE", receiver="SIM 1")


@pytest.mark.parametrize("virtual", [False, True])
def test_pyrtcm_reads_our_station_messages(virtual):
    position, antenna, equipment = map(RTCMReader.parse, frames(encode_station(INFO, 77, virtual=virtual)))
    assert [(m.DF002, m.DF003) for m in (position, antenna, equipment)] == [(1006, 77), (1008, 77), (1033, 77)]
    assert pytest.approx(INFO.arp_ecef_m, abs=1e-6) == (position.DF025, position.DF026, position.DF027)
    assert (virtual, 0) == (position.DF141, position.DF028)
    assert decode(encode_station(INFO, 77))[0][-1] == INFO


def test_pyrtcm_reads_our_other_messages():
    physical = RTCMReader.parse(encode_physical_station(1, 2, INFO.arp_ecef_m))
    assert (physical.DF002, physical.DF003, physical.DF226) == (1032, 1, 2)
    assert pytest.approx(INFO.arp_ecef_m, abs=1e-6) == (physical.DF025, physical.DF026, physical.DF027)
    date = RTCMReader.parse(encode_date(T0, 1))
    assert (date.DF002, date.DF051, date.DF052, date.DF054) == (1013, 55273, 7185, 15)
    biases = RTCMReader.parse(encode_glonass_biases(1))
    assert (biases.DF002, biases.DF421, biases.DF423, biases.DF426) == (1230, 1, 0, 0)


def test_only_changes_are_announced():
    moved = replace(INFO, arp_ecef_m=(4776836.0, -207301.5, 4208033.0))
    refitted = replace(moved, antenna="LEIAR25.R3      LEIT")
    records, _ = decode(b"".join(encode_station(info, 1) for info in (INFO, INFO, moved, moved, refitted)))
    assert records[2:] == [INFO, moved, refitted]


def test_the_antenna_height_is_not_added():
    position = frames(encode_station(INFO, 1))[0]
    assert decode(patched(position, 152, 16, 15_000))[0][0].arp_ecef_m == INFO.arp_ecef_m


def test_a_position_of_zeros_is_no_position():
    records, decoder = decode(encode_station(StationInfo("SIM", (0.0, 0.0, 0.0)), 1))
    assert (records, decoder.skipped) == ([], {"station position not on the ground": 1})


@pytest.mark.parametrize(
    ("sent", "got"), [("TRM29659.00 NONE", INFO.antenna), ("A\r\nB\xe9", "A??B?"), ("x" * 300, "x" * 31)]
)
def test_names_are_tidied(sent, got):
    assert decode(encode_station(StationInfo("SIM", antenna=sent), 1))[0] == [StationInfo("SIM", antenna=got)]


def test_a_virtual_station_has_a_null_antenna():
    assert decode(encode_station(StationInfo("SIM"), 1, virtual=True))[0][0].antenna == "ADVNULLANTENNA"


def test_a_position_that_cannot_be_sent_is_refused():
    with pytest.raises(InputError, match="X, Y, Z"):
        encode_physical_station(1, 2, (float("nan"), 0.0, 0.0))

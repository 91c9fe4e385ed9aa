from dataclasses import astuple

from hypothesis import given
from hypothesis import strategies as st

from formats.sourcetable import StreamRow, parse_sourcetable, write_sourcetable

ROW = b"STR;BASE;Town;RTCM 3.3;1006(10),1077(1);2;GPS+GAL;NET;ESP;41.54;-2.43;0;0;maker;none;B;N;9600;note"


def test_a_row_is_written_as_it_was_read():
    assert write_sourcetable(parse_sourcetable(ROW)) == ROW + b"\r\nENDSOURCETABLE\r\n"


def test_captured_tables(corpus):
    sapos = parse_sourcetable((corpus / "rtcm/gpsd_ntrip_sourcetable.log").read_bytes())
    assert [row.mountpoint for row in sapos] == ["VRS_3_2G", "MAC_3_2G", "FKP_3_2G", "EPS"]
    assert (sapos[0].needs_gga, sapos[0].network_solution, sapos[0].fee, sapos[0].lat_deg) == (True, True, True, 52.48)
    assert sapos[0].message_numbers == {1004, 1005, 1006, 1007, 1008, 1012, 1021, 1023, 1025, 1030, 1031, 1032, 1033}
    table = (corpus / "rtcm/orekit_dump-sourcetable-products.igs-ip.net.txt").read_bytes()
    igs = {row.mountpoint: row for row in parse_sourcetable(table)}
    assert len(igs) == table.count(b"\nSTR;")
    assert igs["CLK22"].lon_deg == -71.22  # listed as 288.78


def test_untidy_rows():
    rows = parse_sourcetable(
        b"\xef\xbb\xbfSTR;SHORT\n"
        b"str; M\xdcN ;\x1b[2J;RTCM3;1077(1000);two;;;;48,1;11,5\r"
        b"STR;NOWHERE;;;;2;;;;0.00;0.00;;;;;;;;a;b\r\n"
        b"STR;ODD;;;;;;;;nan;12\nSTR;;\nENDSOURCETABLE\nSTR;AFTER\n"
    )
    assert [row.mountpoint for row in rows] == ["SHORT", "MÜN", "NOWHERE", "ODD"]
    assert [row.lat_deg for row in rows] == [None, 48.1, None, None]
    assert (rows[1].identifier, rows[1].carrier, rows[1].message_numbers, rows[2].misc) == ("[2J", None, {1077}, "a;b")


@given(st.text())
def test_text_cannot_break_out_of_its_field(text):
    (row,) = parse_sourcetable(write_sourcetable([StreamRow("M", text, "RTCM 3", generator=text, bits_per_s=7)]))
    assert (row.format, row.bits_per_s) == ("RTCM 3", 7)


@given(st.integers(0, len(ROW) - 1), st.binary(max_size=8))
def test_a_corrupt_row_spares_its_neighbours(at, junk):
    rows = parse_sourcetable(b"\n".join([ROW, ROW[:at] + junk + ROW[at + 1 :], ROW]))
    assert rows[0] == rows[-1] == parse_sourcetable(ROW)[0]
    assert all(str(value).isprintable() for row in rows for value in astuple(row))

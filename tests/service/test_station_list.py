import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnss.records import InputError
from service.config import StationConfig
from service.config_numbers import parse_number
from service.station_list import read_station_list

PLAIN = """name,url,x,y,z,lat,lon,height,position_sigma_m,antenna,city
mata,ntrip://127.0.0.1/M,4776835.123,202618.456,4207577.789,,,,0.01,TRM59800.00 SCIS,Mataró
BELL,,,,,41.59962,-1.401,853.412,,,
"""
STATIONS = [
    StationConfig(
        name="MATA", url="ntrip://127.0.0.1/M", x=4776835.123, y=202618.456, z=4207577.789,
        position_sigma_m=0.01, antenna="TRM59800.00     SCIS",
    ),
    StationConfig(name="BELL", lat=41.59962, lon=-1.401, height=853.412),
]  # fmt: skip
SPREADSHEET = """Xarxa d'estacions, 2024;;
;;
Station;URL;X (m);Y (m);Z (m);Latitude [°];Longitude (deg);Height_m;Position sigma (m);Antenna;Notes;
 MATA ;ntrip://127.0.0.1/M;4.776.835,123;202\xa0618,456;4207577,789;;;;0,01;trm59800.00 scis;"two
lines";
;;;;
# OLD;;1;2;3
BELL;;;;;41,59962° N;1,401 W;853,412 m
"""


def read(folder, content):
    path = folder / "s.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_station_list(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
@pytest.mark.parametrize("text", [PLAIN, PLAIN.replace(",", "\t"), "sep=,\n" + PLAIN, SPREADSHEET], ids=range(4))
def test_as_people_save_it(tmp_path, text, encoding):
    assert read(tmp_path, text.replace("\n", "\r\n").encode(encoding)) == STATIONS


def test_the_other_numbers_settle_the_decimal_mark(tmp_path):
    assert read(tmp_path, "name;lat;lon;height\nA;41,5;2;1,234")[0].height == 1.234
    assert read(tmp_path, "name,lat,lon,height\nA,41,2,1.234")[0].height == 1.234


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name;lat;lon;height\nA;41;2;1,234", 'line 2: height = "1,234": ambiguous: write 1.2340 or 1234.0'),
        ("name;lat;lon;height\n\nA;41,5;2;1.234", "line 3: .* ambiguous"),
        ("name;lat;lon;height\nA;41,5;2.5;1,234", "ambiguous"),
        ('name,lat,lon,height\nA,41.5,2,"1,234"', "ambiguous"),
        ("name,lat,lon,height\nA,41,5,2,1,100", "quote numbers"),
        ("name,lat,lon,height\nA,41 30 10,2,1", "decimal degrees"),
        ("name,lat,lon,height\nA,-41 S,2,1", "not a number"),
        ("name,lat,lon,height\nA,2 E,41 N,1", "2 errors"),
        ("name;x;y;z\nA;4.776.835.123;202.618.456;4.207.577.789", "not on the Earth"),
        ("name,x,y,z\nA,4.78E+06,2.03E+05,4.21E+06", "rounded"),
        ("name,lat,lon,hieght\n", "did you mean height"),
        ("name,lat,lon,height (ft)\n", "unknown column"),
        ("name,x,y,z,antenna height\n", "unknown column"),
        ("name,lat,latitude\n", "second time"),
        ("name,upload\nA,maybe", "true or false"),
        ("name\nA\na", "line 3: .* also on line 2"),
        ('name,notes\nA,"open\nB,x\n', "line 2: .* quote"),
        ('name,lat,lon,height,notes\nA,1,2,3,"open\nB\n', "line 2: .* quote"),
        ("name,url\n", "no stations"),
        ("A,1,2,3", "no header"),
        ("PK\x03\x04", "save it as plain text or CSV"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=f"(?s)(?=.*s.csv).*{message}"):
        read(tmp_path, text)


@given(st.integers(-6_400_000_000, 6_400_000_000), st.sampled_from([".", ",", ".,", ",.", ", ", ".'"]))
def test_a_number_reads_back_in_any_locale(millimetres, marks):
    text = f"{millimetres / 1000:,.3f}".translate({ord("."): marks[0], ord(","): marks[1:]})
    assert parse_number("x", text, {marks[0]}) == millimetres / 1000


@given(edits=st.lists(st.tuples(st.integers(0, len(PLAIN)), st.text(',;."\n -0e\0', max_size=3)), max_size=4))
def test_damage_gives_stations_or_a_refusal(tmp_path_factory, edits):
    text = PLAIN
    for start, new in edits:
        text = text[:start] + new + text[start + 1 :]
    try:
        stations = read(tmp_path_factory.mktemp("damaged"), text)
    except InputError as error:
        assert "s.csv" in str(error)
    else:
        assert stations and all(station.info().name for station in stations)

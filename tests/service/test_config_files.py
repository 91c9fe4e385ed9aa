from collections import Counter
from math import dist

import pytest

from gnss.records import InputError
from gnss.station import Origin
from gnss.time import DAY_S
from ingest.inspection import inspect_file
from service.config import Config, StationConfig
from service.config_files import read_announcements
from tests.formats import made_files as made


def announced(files, names=(), gpst_s=None, **position):
    stations = [StationConfig(name=name, upload=True, **position) for name in names]
    return list(read_announcements(Config(files=files, stations=stations), gpst_s))


def saved(folder, *texts):
    paths = [folder / f"file{number}" for number in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    return paths


def test_every_kind_of_product(tmp_path):
    files = saved(tmp_path, made.sp3(), made.antex(), made.bias_sinex(), made.navigation_header() + made.kepler())
    kinds = Counter(type(record).__name__ for record in announced(files))
    assert set(kinds) == {"PreciseOrbits", "Antenna", "CodeBias", "KeplerEphemeris"}


def test_sinex_sites_are_announced_under_their_configured_names(corpus):
    folder = corpus / "europe-2010"
    (info,) = announced([folder / "igs10P1565_wocov.snx.gz"], ["ptbb00deu0", "NONE"])
    assert (info.name, info.origin) == ("PTBB00DEU0", Origin.SINEX)
    assert dist(info.arp_ecef_m, inspect_file(folder / "ptbb0020.10d.gz")["arp_ecef_m"]) < 2


def test_the_sinex_solution_follows_the_time_of_the_data(tmp_path, caplog):
    solutions = ("10:001:00000", "20:001:00000", 6378130), ("20:002:00000", "20:100:00000", 6378140)
    files = saved(tmp_path, made.sinex(solutions))
    names = inspect_file(files[0])["stations"]
    assert announced(files, names)[0].arp_ecef_m[0] == pytest.approx(6378141, abs=0.5)
    assert announced(files, names, made.START_S - 100 * DAY_S)[0].arp_ecef_m[0] == pytest.approx(6378131, abs=0.5)
    assert announced(files, names, made.START_S + 900 * DAY_S) == []
    assert announced(files, names, lat=50, lon=8, height=0) == []
    assert "No SINEX solution" in caplog.text and "far from" in caplog.text


@pytest.mark.parametrize(("text", "cause"), [(made.observations(), "not observations"), ("<html>", "web page")])
def test_other_files_are_refused_by_name(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"file0: .*{cause}"):
        announced(saved(tmp_path, text))

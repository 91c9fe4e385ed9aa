import bz2
import gzip
import io
import zipfile

import hatanaka
import ncompress
import pytest

from formats import unpack
from gnss.records import InputError
from tests.formats.made_files import contents, header, observations, put, read_path

SHORT = observations().encode()
LONG = observations(seconds=range(4000)).encode()


def zipped(content):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("folder/inner.txt"), content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()


PACKERS = {
    "gzip": lambda text: gzip.compress(text, 1, mtime=0),
    "bzip2": bz2.compress,
    "compress": ncompress.compress,
    "hatanaka": hatanaka.rnx2crx,
    "hatanaka in compress": lambda text: ncompress.compress(hatanaka.rnx2crx(text)),
    "zip": zipped,
    "gzip in zip": lambda text: zipped(gzip.compress(text, 1, mtime=0)),
    "two gzip streams": lambda text: gzip.compress(text[:999], 1) + gzip.compress(text[999:], 1) + b"\0" * 8,
}
ENCODERS = {
    "CRLF": lambda text: text.replace(b"\n", b"\r\n"),
    "CR": lambda text: text.replace(b"\n", b"\r"),
    "byte-order mark": lambda text: b"\xef\xbb\xbf" + text,
    "UTF-16": lambda text: text.decode().encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.decode().encode("utf-16-be"),
    "Latin-1": lambda text: text.replace(b"Made-up", b"M\xe4de\x85up"),
    "UTF-8 padded by characters": lambda text: text.replace(b"1   ", "№   ".encode(), 2),
    "DOS end of file": lambda text: text + b"\x1a",
    "empty lines around": lambda text: b"\n\n" + text + b"\n\n",
    "Hatanaka with CRLF": lambda text: hatanaka.rnx2crx(text).replace(b"\n", b"\r\n"),
}


@pytest.fixture(scope="module")
def long_contents(tmp_path_factory):
    epochs, _, _ = read_path(put(tmp_path_factory.mktemp("long"), "plain", LONG))
    assert len(epochs) == 4000
    return contents(epochs)


@pytest.mark.parametrize("name", [*PACKERS, "CRLF"])
def test_compression_is_known_by_content(tmp_path, long_contents, name):
    epochs, _, skipped = read_path(put(tmp_path, "no-suffix", (PACKERS | ENCODERS)[name](LONG)))
    assert (contents(epochs) == long_contents, skipped) == (True, {})


@pytest.mark.parametrize("name", ENCODERS)
def test_encodings_and_line_ends(tmp_path, name):
    epochs, infos, skipped = read_path(put(tmp_path, "changed", ENCODERS[name](SHORT)))
    expected, expected_infos, _ = read_path(put(tmp_path, "plain", SHORT))
    assert (contents(epochs), infos, skipped) == (contents(expected), expected_infos, {})


@pytest.mark.parametrize("name", ["gzip", "compress", "hatanaka", "hatanaka in compress"])
def test_a_cut_download_gives_what_it_has(tmp_path, long_contents, name):
    packed = PACKERS[name](LONG)
    epochs, _, skipped = read_path(put(tmp_path, "cut", packed[: len(packed) * 3 // 4]))
    assert len(epochs) > 2000
    assert contents(epochs) == long_contents[: len(epochs)]
    assert any("cut short" in reason for reason in skipped)


@pytest.mark.parametrize("name", ["gzip", "bzip2", "zip"])
def test_a_failed_checksum_is_refused(tmp_path, name):
    packed = bytearray(PACKERS[name](SHORT))
    packed[len(packed) // 2] ^= 0x10
    with pytest.raises(InputError, match="damaged"):
        read_path(put(tmp_path, "spoilt", packed))


@pytest.mark.parametrize("name", ["gzip", "bzip2", "compress", "zip", "hatanaka"])
def test_the_size_limit(tmp_path, monkeypatch, name):
    monkeypatch.setattr(unpack, "MAX_FILE_BYTES", 500_000)
    with pytest.raises(InputError, match="too large"):
        read_path(put(tmp_path, "large", PACKERS[name](LONG)))


@pytest.mark.parametrize(("filler", "cause"), [(b"x", "a line is longer"), (b"x" * 79 + b"\n", "no epoch line in")])
def test_endless_lines_and_records_are_refused(tmp_path, filler, cause):
    with pytest.raises(InputError, match=cause):
        read_path(put(tmp_path, "endless", gzip.compress(header().encode() + filler * 70_000, 1)))


def test_endless_nesting_is_refused(tmp_path):
    packed = SHORT
    for _ in range(unpack.MAX_LAYERS + 1):
        packed = gzip.compress(packed)
    with pytest.raises(InputError, match="times over"):
        read_path(put(tmp_path, "nested", packed))


@pytest.mark.parametrize(
    "name", ["europe-2010/gras0020.10d.gz", "equator-2024/BELE00BRA_R_20240100000_01D_30S_MO.crx.gz"]
)
def test_a_line_lost_from_hatanaka_gives_no_wrong_epoch(corpus, tmp_path, name):
    with gzip.open(corpus / name) as stream:
        lines = [stream.readline() for _ in range(1000)]
    whole = contents(read_path(put(tmp_path, "whole", b"".join(lines)))[0])
    for lost in range(700, 712):
        epochs, _, skipped = read_path(put(tmp_path, "lost", b"".join(lines[:lost] + lines[lost + 1 :])))
        assert epochs and contents(epochs) == whole[: len(epochs)]
        assert "damaged Hatanaka data, and all after it" in skipped

import traceback
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnss.records import InputError
from ingest.source import Address, Source, parse_url


@pytest.mark.parametrize(
    ("url", "address"),
    [
        ("ntrip://caster.example/BASE", Address("ntrip", "caster.example", 2101, "BASE")),
        ("NTRIPS://u:p@[::1]/B%20S/", Address("ntrips", "::1", 443, "B S", "u", "p")),
        ("ntrip://me@mail.example:a/b#c?@:@h:80/M", Address("ntrip", "h", 80, "M", "me@mail.example", "a/b#c?@:")),
        ("ntrip://u:100%25@h/M", Address("ntrip", "h", 2101, "M", "u", "100%")),
        ("tcp://127.0.0.1:9000", Address("tcp", "127.0.0.1", 9000)),
        ("file:///data/a%20b.rtcm3", Address("file", path="/data/a b.rtcm3")),
    ],
)
def test_urls(url, address):
    assert Source("A", url).address == address


def test_a_separate_login_overrides_the_urls_and_neither_is_shown():
    source = Source("A", "ntrip://u:s3cret@h/M", password="0ther")
    assert (source.address.username, source.address.password) == ("u", "0ther")
    shown = f"{source} {source!r} {source.address} {source.address!r}"
    assert "ntrip://h:2101/M" in shown and "s3cret" not in shown and "0ther" not in shown


@pytest.mark.parametrize(
    ("url", "options", "cause"),
    [
        ("http://u:s3cret@h/M", {}, "must start with"),
        ("u:s3cret@h/M", {}, "must start with"),
        ("ntrip://u:s3cret/M", {}, "host and port"),
        ("ntrip://u:s3cret@h:99999/M", {}, "port from"),
        ("ntrip://u:s3cret@a..b/M", {}, "host name"),
        ("ntrip://u:s3cret@h", {}, "no mountpoint"),
        ("ntrip://u:s3cret@h/M%0D%0AX", {}, "control character"),
        ("tcp://h", {}, "port from"),
        ("tcp://u:s3cret@h:1", {}, "no login"),
        ("tcp://h:1", {"password": "s3cret"}, "a login needs"),
        ("file://relative", {}, "absolute path"),
        ("ntrip://h/M", {"username": "u:s3cret"}, "username"),
        ("ntrip://h/M", {"password": "s3cret\n"}, "control character"),
        ("ntrip://h/M", {"ntrip_version": 3}, "1 or 2"),
        ("ntrip://h/M", {"gga_lat_lon_deg": (float("nan"), 0)}, "latitude"),
        ("ntrip://h/M", {"ca_file": "ca.pem"}, "without TLS"),
        ("ntrips://h/M", {"ca_file": __file__}, "PEM"),
    ],
)
def test_bad_sources_name_the_cause_and_never_the_password(url, options, cause):
    with pytest.raises(InputError, match=f"source A: .*{cause}") as caught:
        Source("A", url, **options)
    assert "s3cret" not in "".join(traceback.format_exception(caught.value))


@given(st.sampled_from(["ntrip://", "tcp://", "file://", ""]), st.text("ab1.:/@[]%é \n"))
def test_any_text_is_a_url_or_an_input_error(scheme, rest):
    with suppress(InputError):
        assert str(parse_url(scheme + rest)).isprintable()

import pickle
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass, make_dataclass
from fractions import Fraction

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from api.reports import EpochReport, StationData, StepReport
from filters.alarms import Alarm, AlarmKind
from gnss.calibrations import Antenna, CodeBias, OrbitCorrection, PhasePattern
from gnss.epoch import NetworkEpoch
from ingest.link import LinkState, LinkStatus
from service.bus import CODEC
from service.codec import Codec, CodecError
from tests.service import small_network

NUMBERS = (
    arrays.boolean_dtypes() | arrays.integer_dtypes() | arrays.unsigned_integer_dtypes() | arrays.floating_dtypes()
)
RECORDS = st.lists(st.tuples(NUMBERS, st.sampled_from([(), (3,), (2, 2)])), min_size=1, max_size=3).map(
    lambda columns: np.dtype([(f"c{at}", *column) for at, column in enumerate(columns)])
)
ARRAYS = arrays.arrays(NUMBERS | RECORDS, arrays.array_shapes(min_dims=0, min_side=0, max_side=3))
SCALARS = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text() | st.binary()
VALUES = st.recursive(
    SCALARS | ARRAYS | ARRAYS.map(np.transpose) | st.sampled_from([*LinkState, *AlarmKind, "array", "tuple"]),
    lambda inner: st.lists(inner) | st.lists(inner).map(tuple) | st.dictionaries(st.tuples(st.integers(0, 9)), inner),
    max_leaves=6,
)


def assert_same(a, b):
    assert type(a) is type(b) or (isinstance(a, np.generic) and type(a.item()) is type(b))
    if isinstance(a, np.ndarray):
        assert (a.dtype, a.shape, a.tobytes()) == (b.dtype, b.shape, b.tobytes()) and b.flags.writeable
    elif is_dataclass(a):
        for field in fields(a):
            assert_same(getattr(a, field.name), getattr(b, field.name))
    elif isinstance(a, dict):
        assert_same(list(a.items()), list(b.items()))
    elif isinstance(a, list | tuple):
        for pair in zip(a, b, strict=True):
            assert_same(*pair)
    else:
        assert a == b or (a != a and b != b)


@given(VALUES)
def test_values_come_back_bit_for_bit(value):
    assert_same(value, CODEC.decode(CODEC.encode(value)))


def test_every_message_comes_back():
    _, solution, products = small_network.solved()
    *announced, epoch = small_network.records(0)
    assert isinstance(epoch, NetworkEpoch)
    announced += [
        Antenna("TRM", {(0, 1): PhasePattern((0.0, 0.0, 0.1), np.arange(3.0), np.zeros(3))}),
        CodeBias(5, 34, None, 0.3),
        OrbitCorrection(5, 1e9, 7, (1.0, 2.0, 3.0), (0.0, 0.0, 0.0)),
    ]
    for message in (
        EpochReport(solution.gpst_s, solution, lag_s={"A": np.float64(0.1)}, dropped={"A": {"late": 1}}),
        StepReport(products, 0.1, (Alarm(1.0, AlarmKind.CYCLE_SLIP, "text", np.int64(2)),)),
        StationData("A", [*announced, *epoch.stations], b"\xd3"),
        LinkStatus("A", LinkState.SILENT, "why", 2, {"bad": 1}),
    ):
        assert_same(message, CODEC.decode(CODEC.encode(message)))


def test_a_new_field_needs_no_change_and_crosses_releases():
    @dataclass
    class Extra:
        value: int

    old = make_dataclass("Thing", [("kept", int)])
    new = make_dataclass("Thing", [("kept", int), ("added", tuple[Extra, ...], ())])
    before, after = Codec([old]), Codec([new])
    assert after.decode(after.encode(new(1, (Extra(2),)))) == new(1, (Extra(2),))
    assert before.decode(after.encode(new(1, (Extra(2),)))) == old(1)
    assert after.decode(before.encode(old(1))) == new(1)
    with pytest.raises(CodecError, match="two types"):
        Codec([old, new])


@pytest.mark.parametrize("value", [Fraction(1), {1}, np.array([None]), np.array(["a"]), NetworkEpoch(0.0, ())])
def test_unlisted_types_are_not_written(value):
    with pytest.raises(CodecError):
        CODEC.encode(value)


@pytest.mark.parametrize(
    "tree",
    [
        ["NetworkEpoch", {"gpst_s": 0.0, "stations": ["tuple"]}],
        ["array", "|O", [1], bytes(8)],
        ["array", [["a", "|O8", []]], [1], bytes(8)],
        ["array", "<f8", [10**12], bytes(8)],
        ["LinkStatus", {}],
        ["LinkState", "no such state"],
        {"a": 1},
    ],
)
def test_unlisted_or_broken_forms_are_not_read(tree):
    with pytest.raises(CodecError, match="damaged"):
        CODEC.decode(b"\x01" + msgspec.msgpack.encode(tree))


@pytest.mark.parametrize("data", [b"", b"\x02\x01", pickle.dumps(1)])
def test_other_versions_are_named(data):
    with pytest.raises(CodecError, match="version 1"):
        CODEC.decode(data)


@given(st.data())
def test_damage_raises_nothing_but_codec_errors(data):
    whole = bytearray(CODEC.encode(StationData("A", [*small_network.records(0)[4:6], np.zeros(1, [("a", "f4", 2)])])))
    with pytest.raises(CodecError):
        CODEC.decode(bytes(whole[: data.draw(st.integers(0, len(whole) - 1))]))
    for at in range(data.draw(st.integers(0, 6)), len(whole), 7):
        damaged = whole.copy()
        damaged[at] = (at * 37 + data.draw(st.shared(st.integers(0, 255), key="byte"))) % 256
        with suppress(CodecError):
            CODEC.decode(bytes(damaged))

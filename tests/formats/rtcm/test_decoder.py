from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from formats.rtcm import StreamDecoder, date_recording, encode_ephemeris, encode_msm, frame, message_number
from gnss.epoch import StationEpoch
from gnss.signals import signal_name
from tests.formats.rtcm.streams import (
    T0,
    T2024,
    comparable,
    decode,
    epochs,
    frames,
    glonass,
    kepler,
    legacy,
    msm,
    only,
    patched,
    retagged,
    simulated,
    times,
)

L1_M = 299_792_458 / 1575.42e6


def with_more_bit(data, value):
    return b"".join(patched(one, 54, 1, value) for one in frames(data))


def sizes(data):
    return [len(epoch.observations) for epoch in epochs(data, T0)]


def test_an_epoch_comes_out_with_its_last_message():
    decoder = StreamDecoder("SIM", T0)
    assert [len(decoder.feed(one)) for one in frames(msm(T0, T0 + 0.1))] == [0, 0, 0, 1] * 2
    assert decoder.flush() == []


def test_a_bit_that_never_clears():
    data = with_more_bit(msm(T0, T0 + 1, T0 + 2, T0 + 3), 1)
    assert sizes(data) == [10] * 4
    assert sizes(b"".join(frames(data)[2:]))[-2:] == [10, 10]


def test_a_bit_that_clears_after_every_constellation():
    decoder = StreamDecoder("SIM", T0)
    got = [decoder.feed(with_more_bit(msm(T0 + step), 0)) for step in range(30)]
    assert [len(epoch.observations) for (epoch,) in got] == [4] + [10] * 29


def test_a_lost_message_costs_only_itself():
    sent = frames(msm(T0, T0 + 1, T0 + 2))
    for lost in range(len(sent)):
        assert sum(sizes(b"".join(sent[:lost] + sent[lost + 1 :]))) == 30 - (2 if lost % 4 else 4)


@pytest.mark.parametrize("number", [1077, 1087, 1097, 1127])
def test_one_constellation_with_a_wild_tag_is_left_out(number):
    records, decoder = decode(msm(T0) + retagged(msm(T0 + 1), number, 5000) + msm(T0 + 2), T0)
    assert [epoch.gpst_s for epoch in records] == [T0, T0 + 1, T0 + 2]
    assert decoder.skipped == {"time tag disagrees with its epoch": 1}


def test_what_a_caster_sends_twice_comes_out_once():
    assert times(msm(T0, T0 + 1, T0 + 1, T0 + 2, T0, T0 + 1, T0 + 3), T0) == [T0, T0 + 1, T0 + 2, T0 + 3]


def test_an_epoch_cannot_grow_without_limit():
    (one,) = frames(with_more_bit(msm(T0, sats="G05"), 1))
    (epoch,), decoder = decode(b"".join(patched(one, 12, 12, station) for station in range(100)), T0)
    assert len(epoch.observations) == 2
    assert decoder.skipped == {"too many messages in an epoch": 36}


@pytest.mark.parametrize("teacher", [encode_ephemeris(glonass(T0 + 915)), msm(T0 + 1, level=5)], ids=["1020", "1085"])
def test_glonass_phase_in_msm4_waits_for_the_channel(teacher):
    first, *_, last = epochs(
        msm(T0, level=4, sats="R03") + teacher + msm(T0 + 2, level=4, sats="R03"), clock=lambda: T0
    )
    assert np.isnan(first.observations["phase_cyc"]).all()
    assert np.isfinite(first.observations["code_m"]).all()
    expected = simulated(T0 + 2, "R03").observations
    assert last.observations["phase_cyc"] == pytest.approx(expected["phase_cyc"], abs=0.002)
    assert last.observations["channel"].tolist() == [5, 5]


def test_legacy_phase_rollovers_are_undone_while_lock_holds():
    true_m = np.arange(0, 900, 60.0)
    sent_m = (true_m + 750 * L1_M) % (1500 * L1_M) - 750 * L1_M
    data = b"".join(legacy(T0 + step, excess_m) for step, excess_m in enumerate(sent_m)) + legacy(T0 + 20, 5.0, lock=0)
    rows = np.array([epoch.observations[0] for epoch in epochs(data, T0)])
    assert rows["phase_cyc"] * L1_M - rows["code_m"] == pytest.approx([*true_m, 5.0], abs=1e-3)


@pytest.mark.parametrize(
    ("lock", "lock_s"), [(23, 23), (47, 70), (71, 164), (95, 352), (119, 728), (126, 936), (127, 937)]
)
def test_legacy_lock_times(lock, lock_s):
    assert epochs(legacy(T0, lock=lock), T0)[0].observations["lock_s"].tolist() == [lock_s] * 2


def test_legacy_invalid_markers_and_l2_tracking_mode():
    rows = epochs(legacy(T0, l2_code=-8192), T0)[0].observations
    assert [signal_name(signal) for signal in rows["signal"]] == ["1C", "2W"]
    assert np.isnan(rows["code_m"]).tolist() == [False, True]
    (row,) = epochs(patched(legacy(T0, -262.144), 138, 2, 0), T0)[0].observations
    assert signal_name(row["signal"]) == "2X"
    assert row["code_m"] == pytest.approx(70 * 299_792.458 + 20_001)


@pytest.mark.parametrize("more", [False, True])
def test_beside_msm_the_legacy_messages_are_not_used(more):
    sent = [legacy(T0 + step, more=more) + msm(T0 + step) for step in range(6)]
    sent[4] = legacy(T0 + 4)
    decoded = epochs(b"".join(sent), T0)
    assert [epoch.gpst_s - T0 for epoch in decoded] == [0, 1, 2, 3, 5]
    assert all(len(epoch.observations) == 10 for epoch in decoded[1:])


def test_legacy_gps_joins_msm_of_other_constellations():
    assert sizes(legacy(T0, more=True) + msm(T0, sats="E11 C20")) == [6]


def test_a_switch_of_family_loses_no_epoch_and_ends_lock():
    data = msm(T0, T0 + 1, sats="G05") + legacy(T0 + 2) + legacy(T0 + 3) + msm(T0 + 4, T0 + 5, sats="G05")
    assert [round(epoch.observations["lock_s"][0]) for epoch in epochs(data, T0)] == [98, 98, 0, 1, 0, 1]


def test_repeats_of_an_ephemeris_are_dropped_but_not_its_twin_or_a_change_of_health():
    inav = kepler("E11", T2024)
    sent = [inav, replace(inav, fnav=True), inav, replace(inav, fnav=True), replace(inav, health=0b110)]
    records, _ = decode(b"".join(map(encode_ephemeris, sent)))
    assert [(record.fnav, record.health) for record in records] == [(False, 0), (True, 0), (False, 6)]


@pytest.fixture(scope="module")
def real(corpus):
    """Real frames of every type that is read."""
    names = ("pyrtcm_NTRIP-USCL00CHL0.rtcm3", "pyrtcm_NTRIP-4076.rtcm3", "pyrtcm_1240-1264.rtcm3", "swift_sept.rtcm")
    found = [one for name in names for one in frames((corpus / "rtcm" / name).read_bytes())]
    return list({(message_number(one), one[5] * (message_number(one) == 4076)): one for one in found[::-1]}.values())[
        ::-1
    ]


@settings(max_examples=20)
@given(st.lists(st.integers(0, 12_000), max_size=60))
def test_splitting_the_stream_changes_nothing(corpus, cuts):
    data = (corpus / "rtcm" / "pygnssutils_ntrip_encode_none.bin").read_bytes()[:12_000]
    whole, reference = decode(data)
    decoder, edges = StreamDecoder("SIM"), [0, *sorted(cuts), len(data)]
    records = [record for at, end in pairwise(edges) for record in decoder.feed(data[at:end])]
    assert comparable(records + decoder.flush()) == comparable(whole)
    assert decoder.skipped == reference.skipped
    assert only(StationEpoch, whole)


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.sampled_from([{}, {"near_gpst_s": T2024}, {"clock": lambda: T2024}]))
@pytest.mark.filterwarnings("error")
def test_corruption_under_a_valid_crc_never_raises(real, seed, options):
    rng, data = np.random.default_rng(seed), b""
    for index in rng.integers(0, len(real), 40):
        payload = bytearray(real[index][3:-3])
        for at in rng.integers(2, rng.choice([min(12, len(payload)), len(payload)]), rng.integers(0, 6)):
            payload[at] = rng.choice([0, 255, rng.integers(256)])
        data += frame(bytes(payload[: rng.integers(1, 4 * len(payload))])) + rng.bytes(rng.integers(0, 3))
    date_recording(data)
    for epoch in only(StationEpoch, decode(data, **options)[0]):
        keys = epoch.observations[["sat", "signal"]].tolist()
        assert keys == sorted(set(keys))
        encode_msm(epoch, 1, 7)


def test_a_message_cut_short_is_counted(real):
    for one in real:
        if decode(one, T2024)[0]:
            records, decoder = decode(frame(one[3 : 3 + len(one) // 3]), T2024)
            assert (records, decoder.skipped) == ([], {"malformed message": 1}), message_number(one)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import RTCMReader

from formats.rtcm import encode_msm, message_number
from formats.rtcm.msm import SIGNAL_OF_ID
from gnss.epoch import HALF_CYCLE, LOSS_OF_LOCK, StationEpoch, empty_observations
from gnss.records import InputError
from gnss.signals import signal_name
from tests.formats.rtcm import oracle
from tests.formats.rtcm.streams import (
    SIGNALS,
    T0,
    T2024,
    by_cell,
    convbin,
    decode,
    epochs,
    frames,
    msm,
    patched,
    simulated,
    wavelength_m,
)


def random_epoch(seed):
    """Simulated: every constellation, each satellite with its own set of signals, some values absent."""
    rng = np.random.default_rng(seed)
    cells = [
        (100 * system + prn, signal)
        for system, most in enumerate((32, 24, 36, 63, 7))
        for prn in 1 + rng.choice(most, rng.integers(1, min(most, 16)), replace=False)
        for signal in SIGNAL_OF_ID[system]
        if signal >= 0 and rng.random() < 0.4
    ]
    rows = empty_observations(len(cells))
    rows["sat"], rows["signal"] = np.array(sorted(cells)).T
    rows["channel"] = np.where(rows["sat"] // 100 == 1, rows["sat"] % 14 - 7, rows["channel"])
    rows["code_m"] = rng.uniform(1.9e7, 4.1e7, 500)[rows["sat"]] + rng.uniform(-40, 40, len(rows))
    rows["phase_cyc"] = (rows["code_m"] + rng.uniform(-40, 40, len(rows))) / wavelength_m(rows)
    rows["cn0_dbhz"], rows["lock_s"] = rng.uniform(10, 60, len(rows)), rng.uniform(0.04, 1000, len(rows))
    rows["flags"] = HALF_CYCLE * (rng.random(len(rows)) < 0.2)
    absent = rng.integers(0, 10, len(rows))
    absent[(rows["sat"] // 100 == 1) & (absent == 0)] = 1  # in MSM4 and 6, such a row would hold nothing
    for index, column in enumerate(("code_m", "phase_cyc", "cn0_dbhz")):
        rows[column][absent == index] = np.nan
    return StationEpoch("SIM", T2024 + rng.integers(0, 6_048_000) / 10, rows)


@given(st.integers(0, 2**32), st.sampled_from([4, 5, 6, 7]))
def test_round_trip(seed, level):
    epoch = random_epoch(seed)
    rows = epoch.observations
    shuffled = StationEpoch("SIM", epoch.gpst_s, np.random.default_rng(seed).permutation(rows))
    (again,) = epochs(encode_msm(shuffled, 9, level), epoch.gpst_s)
    got = again.observations
    assert again.gpst_s == pytest.approx(epoch.gpst_s, abs=1e-6)
    assert got[["sat", "signal", "flags"]].tolist() == rows[["sat", "signal", "flags"]].tolist()
    code_m, phase_m, cn0_db = (0.009, 0.0003, 0.5) if level < 6 else (0.0003, 0.00008, 0.032)
    np.testing.assert_allclose(got["code_m"], rows["code_m"], rtol=0, atol=code_m)
    np.testing.assert_allclose(got["cn0_dbhz"], rows["cn0_dbhz"], rtol=0, atol=cn0_db)
    expected_m = np.where((rows["sat"] // 100 == 1) & (level % 2 == 0), np.nan, rows["phase_cyc"] * wavelength_m(rows))
    np.testing.assert_allclose(got["phase_cyc"] * wavelength_m(rows), expected_m, rtol=0, atol=phase_m)
    assert ((got["lock_s"] <= rows["lock_s"]) & (rows["lock_s"] < 2 * got["lock_s"])).all()


@pytest.mark.parametrize("level", [4, 5, 6, 7])
def test_pyrtcm_reads_what_we_write(level):
    epoch = random_epoch(level)
    written = frames(encode_msm(epoch, 4095, level))
    parsed = [RTCMReader.parse(one) for one in written]
    assert len(written) > 5
    assert [message.DF393 for message in parsed] == [1] * (len(written) - 1) + [0]
    assert all(message.NSat * message.NSig <= 64 and message.DF003 == 4095 for message in parsed)
    cells = {key: value for one in written for key, value in oracle.read(one)[2].items()}
    rows = epoch.observations
    rows = rows[[(sat // 100, signal_name(s)) not in ((3, "7P"), (3, "7Z")) for sat, s, *_ in rows.tolist()]]
    assert sorted(cells) == rows[["sat", "signal"]].tolist()
    code_m, phase_m, *_ = np.array([cells[key] for key in sorted(cells)]).T
    np.testing.assert_allclose(code_m, rows["code_m"], rtol=0, atol=0.009)
    np.testing.assert_allclose(phase_m, rows["phase_cyc"] * wavelength_m(rows), rtol=0, atol=0.0003)


@pytest.mark.parametrize("level", [4, 5, 6, 7])
def test_convbin_reads_what_we_write(rtklib, tmp_path, level):
    sats = " ".join(f"G{prn:02d}" for prn in range(1, 25)) + " E11 C01 C20 J01" + " R03" * (level % 2)
    sent = [simulated(T2024 + step, sats, SIGNALS | {"G": "1C 2W 5Q"}) for step in range(3)]
    theirs, _ = convbin(b"".join(encode_msm(epoch, 1, level) for epoch in sent), T2024, tmp_path)
    ours = by_cell(sent)
    assert theirs.keys() == ours.keys()
    for key, value in theirs.items():
        assert value == {"C": pytest.approx(ours[key][0], abs=0.01), "L": pytest.approx(ours[key][1], abs=0.003)}


@pytest.mark.parametrize(
    ("level", "lock_s", "indicator"),
    [(4, 0.031, 0), (4, 0.032, 1), (4, 30, 10), (4, 1e5, 15), (7, 0.063, 63), (7, 1.024, 192), (7, 1e6, 704)],
)
def test_lock_time_indicators(level, lock_s, indicator):
    message = RTCMReader.parse(msm(T0, level=level, sats="G05", lock_s=lock_s))
    assert getattr(message, "DF402_01" if level == 4 else "DF407_01") == indicator


def test_half_cycle_and_loss_of_lock_are_separate_facts():
    epoch = simulated(T0, "G05", lock_s=64.512)
    epoch.observations["flags"] = HALF_CYCLE, LOSS_OF_LOCK
    rows = epochs(encode_msm(epoch, 1, 7), T0)[0].observations
    assert rows["flags"].tolist() == [HALF_CYCLE, 0]
    assert rows["lock_s"].tolist() == pytest.approx([64.512, 0])


def test_two_signals_on_one_band_keep_their_own_lock_times():
    epoch = simulated(T0, "G05", {"G": "2L 2W"})
    epoch.observations["lock_s"] = 1.024, 524.288
    assert epochs(encode_msm(epoch, 1, 4), T0)[0].observations["lock_s"].tolist() == pytest.approx([1.024, 524.288])


def test_what_does_not_fit_is_sent_as_invalid_and_never_wraps():
    epoch = simulated(T0, "G05 G07 G09")
    rows = epoch.observations
    rows["phase_cyc"][0] += 1e4
    rows["code_m"][3] += 1e3
    rows["code_m"][4:], rows["phase_cyc"][4:] = (-5.0, 1e9), np.inf
    got = epochs(encode_msm(epoch, 1, 7), T0)[0].observations
    assert np.isnan(got["phase_cyc"]).tolist() == [True, False, False, False]
    assert np.isnan(got["code_m"]).tolist() == [False, False, False, True]


def test_a_tag_between_milliseconds_moves_the_ranges_with_it():
    epoch = simulated(T0 + 2.0**-12, "G05")
    (again,) = epochs(encode_msm(epoch, 1, 7), T0)
    assert again.gpst_s == T0
    assert again.observations["code_m"] - epoch.observations["code_m"] == pytest.approx(-299792458 / 4096, abs=1e-3)


def test_signals_without_an_id_are_left_out_or_stood_in_for():
    assert msm(T0, sats="C20", signals={"C": "8X"}) == b""
    assert encode_msm(StationEpoch("SIM", T0, empty_observations(0)), 1, 7) == b""
    for names in ("1C 2D", "1C 2D 2W"):
        sent = simulated(T0, "G05", {"G": names})
        rows = epochs(encode_msm(sent, 1, 7), T0)[0].observations
        assert [signal_name(signal) for signal in rows["signal"]] == ["1C", "2W"]
        assert rows["code_m"][-1] == pytest.approx(sent.observations["code_m"][-1], abs=1e-3)


def test_an_unknown_signal_id_costs_only_its_own_cells():
    (one,) = frames(msm(T0, sats="G05 G07"))
    (epoch,), decoder = decode(patched(one, 137, 32, 1 << 31 | 1 << 22), T0)
    assert message_number(one) == 1077
    assert decoder.skipped == {"unknown signal": 2}
    assert epoch.observations["code_m"] == pytest.approx(
        simulated(T0, "G05 G07").observations["code_m"][1::2], abs=1e-3
    )


@pytest.mark.parametrize(("station_id", "level"), [(4096, 7), (-1, 7), (1, 3)])
def test_bad_settings_are_refused(station_id, level):
    with pytest.raises(InputError):
        encode_msm(simulated(T0), station_id, level)

import numpy as np
import pytest

from formats.rtcm import ObservationEncoder
from gnss.epoch import LOSS_OF_LOCK
from tests.formats.rtcm.streams import T0, epochs, simulated, wavelength_m

LIGHT_MS_M = 299_792.458


def from_file(steps=6, step_s=30, lock_s=np.nan):
    """Simulated epochs whose phases start from arbitrary whole cycles."""
    sent = [simulated(T0 + step_s * step, lock_s=lock_s) for step in range(steps)]
    for epoch in sent:
        epoch.observations["phase_cyc"] -= 11_000_003 * np.arange(1, 11)
    return sent


def relayed(sent):
    encoder = ObservationEncoder(1)
    got = epochs(b"".join(map(encoder.encode, sent)), T0)
    assert len(got) == len(sent)
    return np.array([epoch.observations for epoch in got]), np.array([epoch.observations for epoch in sent])


def test_whole_cycles_are_removed_once_per_arc_and_lock_grows():
    got, sent = relayed(from_file())
    removed_cyc = sent["phase_cyc"] - got["phase_cyc"]
    assert np.abs(removed_cyc - np.rint(removed_cyc[0])).max() < 1e-3
    assert got["lock_s"][:, 0] == pytest.approx(30 * np.arange(6), rel=0.04)
    assert np.isnan(sent["lock_s"]).all()


def test_a_flag_or_a_missing_phase_restarts_that_signal_only():
    sent = from_file()
    sent[3].observations["flags"][0] = LOSS_OF_LOCK
    sent[2].observations["phase_cyc"][1] = np.nan
    got, _ = relayed(sent)
    assert got["lock_s"][3, :3] == pytest.approx([0, 0, 90], rel=0.04)
    assert got["lock_s"][4, :3] == pytest.approx([30, 30, 120], rel=0.04)


def test_a_silence_restarts_every_signal_unless_it_is_the_usual_interval():
    sent = from_file(20)
    assert not relayed(sent[:3] + sent[-2:])[0]["lock_s"][3].any()
    assert relayed(from_file(step_s=300))[0]["lock_s"][-1].min() > 1000


@pytest.mark.parametrize(("code_ms", "phase_ms"), [(1, 0), (-1, 0), (0, 1), (1, 1)])
def test_a_clock_jump_keeps_the_arcs(code_ms, phase_ms):
    sent = from_file()
    for epoch in sent[3:]:
        epoch.observations["code_m"] += code_ms * LIGHT_MS_M
        epoch.observations["phase_cyc"] += phase_ms * LIGHT_MS_M / wavelength_m(epoch.observations)
    got, sent = relayed(sent)
    assert got["code_m"] == pytest.approx(sent["code_m"], abs=1e-3)
    assert np.ptp(got["phase_cyc"] * wavelength_m(got) - got["code_m"], axis=0).max() < 1e-3
    assert got["lock_s"][-1].min() > 140


@pytest.mark.parametrize("lock_s", [np.nan, 1000.0])
def test_a_phase_that_no_longer_fits_is_moved_and_says_so(lock_s):
    sent = from_file(lock_s=lock_s)
    for epoch in sent[3:]:
        epoch.observations["phase_cyc"][0] += 20_000
    got, _ = relayed(sent)
    assert np.isfinite(got["phase_cyc"]).all()
    assert got["lock_s"][3:, 0] == pytest.approx([0, 30, 60], rel=0.04)
    assert got["lock_s"][3, 1] == pytest.approx(90 if np.isnan(lock_s) else 1000, rel=0.04)

import numpy as np

from formats.rinex_writer import RinexWriter
from gnss.epoch import HALF_CYCLE, LOSS_OF_LOCK, StationEpoch, empty_observations
from gnss.satellites import System
from gnss.signals import signal_number
from gnss.station import StationInfo
from tests.formats.made_files import START_S, contents, read_path
from tests.formats.test_rinex_obs import convbin, our_values

INFO = StationInfo("TEST", (4776835.587, 202618.9947, 4207574.6304), None, "TRM29659.00     NONE", "SOME RECEIVER")
SIGNALS = {
    System.GPS: [signal_number(name) for name in ("1C", "1W", "2W", "2X", "5Q")],
    System.GLONASS: [signal_number("1C")],
    System.BEIDOU: [signal_number("2I"), signal_number("6I")],
}


def made_epochs():
    random = np.random.default_rng(1)
    for count, second in enumerate((0, 30, 59.999)):
        sats = [5, 12, *range(101, 110 + count), 306]
        keys = [(sat, signal) for sat in sats for signal in SIGNALS[System(sat // 100)]]
        rows = empty_observations(len(keys))
        rows["sat"], rows["signal"] = np.transpose(keys)
        rows["code_m"] = random.integers(2e10, 3e10, len(keys)) / 1000
        rows["phase_cyc"] = random.integers(-1e11, 1e11, len(keys)) / 1000
        rows["cn0_dbhz"][1:], rows["code_m"][2], rows["phase_cyc"][3] = 41.25, np.nan, np.nan
        rows["flags"][:2] = LOSS_OF_LOCK, HALF_CYCLE
        rows["channel"] = np.where(rows["sat"] // 100 == 1, rows["sat"] - 108, rows["channel"])
        yield StationEpoch("TEST", START_S + second, rows)


def write(path, epochs, info=INFO, signals=SIGNALS):
    with path.open("w") as stream:
        writer = RinexWriter(stream, info, signals)
        for epoch in epochs:
            writer.write(epoch)
    return path


def test_reads_back_the_same_with_channels_learnt_later(tmp_path):
    epochs, infos, skipped = read_path(write(tmp_path / "test.obs", made_epochs()))
    assert (contents(epochs), infos, skipped) == (contents(made_epochs()), [INFO], {})


def test_rtklib_reads_it(rtklib, tmp_path):
    theirs = convbin(write(tmp_path / "in.obs", made_epochs()), tmp_path / "out.obs")
    # RTKLIB drops a phase that has no code.
    ours = {key: value for key, value in our_values(made_epochs()).items() if key[1:] != ("G05", "L2W")}
    assert {key: value for key, (value, _) in theirs.items()} == {key: value for key, (value, _) in ours.items()}
    assert (theirs[1, "G05", "L1C"][1], theirs[1, "G12", "L1C"][1]) == (1, 0)


def test_what_does_not_fit_is_left_out(tmp_path):
    epoch = next(made_epochs())
    epoch.observations["phase_cyc"][0] = 1e11
    info = StationInfo("TEST\n" + "x" * 90, receiver="é" * 40)
    path = write(tmp_path / "test.obs", [epoch], info, {System.GPS: [signal_number("1C")]})
    (read,), (declared,), skipped = read_path(path)
    assert (read.observations["sat"].tolist(), skipped, declared.arp_ecef_m) == ([5, 12], {}, None)
    assert np.isnan(read.observations["phase_cyc"]).tolist() == [True, False]

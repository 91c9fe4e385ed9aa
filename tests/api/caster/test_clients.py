"""Independent NTRIP clients pull from the caster, with a login and their own GGA."""

import asyncio
import queue

import numpy as np
import pytest
from pygnssutils import GNSSNTRIPClient
from pyrtcm import RTCMReader

from formats.rtcm import Framer
from tests.api.caster.rig import CENTRE_M, PASSWORD, SECONDS, running, world, write_accounts
from tests.ingest.loopback import in_loop, program, until


async def play_until_heard(rig, messages):
    """Plays a second at a time until twelve epochs in a row have arrived. Returns the station's position."""

    def seconds():
        return [m.DF004 / 1000 - world().start_s % 604_800 for m in messages() if m.identity in ("1074", "1077")]

    await until(lambda: rig.caster.status().rovers)
    # pygnssutils discards the first data that it receives, and str2str takes a moment to send its GGA.
    for first in range(SECONDS):
        await rig.play([first])
        await asyncio.sleep(0.05)
        if seconds():
            break
    await rig.play(range(first + 1, first + 13))
    await until(lambda: first + 12 in seconds())
    assert seconds()[-12:] == list(range(first + 1, first + 13))
    position = [message for message in messages() if message.identity == "1006"][-1]
    return np.array([position.DF025, position.DF026, position.DF027])


@pytest.fixture
def file(tmp_path):
    return write_accounts(tmp_path / "accounts.json", rover={})


@pytest.mark.parametrize("mountpoint", ["VRS", "NEAR"])
@in_loop
async def test_str2str_pulls(rtklib, file, tmp_path, mountpoint):
    (path := tmp_path / "received.rtcm3").touch()
    async with running(accounts_file=file) as rig:
        url = f"ntrip://rover:{PASSWORD}@127.0.0.1:{rig.caster.port}/{mountpoint}"
        async with program("str2str", "-in", url, "-out", path, "-p", 48, 16, 300, "-n", 100):
            at_m = await play_until_heard(rig, lambda: list(map(RTCMReader.parse, Framer().feed(path.read_bytes()))))
    assert np.linalg.norm(at_m - (CENTRE_M if mountpoint == "VRS" else world().position_m("SIM1"))) < 0.02


@pytest.mark.parametrize(("version", "mountpoint"), [("1.0", "VRS"), ("2.0", "VRS_MSM7"), ("2.0", "SIM2")])
@in_loop
async def test_pygnssutils_pulls(file, version, mountpoint):
    received = queue.Queue()
    async with running(accounts_file=file) as rig:
        with GNSSNTRIPClient() as client:
            client.run(
                server="127.0.0.1", port=rig.caster.port, https=0, mountpoint=mountpoint, version=version,
                ntripuser="rover", ntrippassword=PASSWORD, output=received,
                ggainterval=1, ggamode=1, reflat=48.0, reflon=16.0, refalt=260.0, refsep=40.0,
            )  # fmt: skip
            at_m = await play_until_heard(rig, lambda: [m for raw, m in list(received.queue) if raw[:1] == b"\xd3"])
    assert np.linalg.norm(at_m - (world().position_m("SIM2") if mountpoint == "SIM2" else CENTRE_M)) < 0.02

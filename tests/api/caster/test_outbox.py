"""Slow and dead links, made of real sockets that are not read."""

import socket
import sys

import pytest

from api.caster import Limits
from tests.api.caster.rig import CENTRE_M, PASSWORD, SECONDS, gga, moved, running, write_accounts
from tests.ingest.loopback import in_loop, until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells what a socket has not yet sent")


async def stalled_rover(rig, mountpoint, **options):
    """It reads nothing more until `transport.resume_reading()`, and its receive buffer is as small as can be."""
    link = socket.socket()
    link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
    link.connect(("127.0.0.1", rig.caster.port))
    rover = await rig.rover(mountpoint, sock=link, **options)
    rover.writer.transport.pause_reading()
    return rover


async def caught_up(rover, second):
    rover.writer.transport.resume_reading()
    await until(lambda: rover.seconds[-1:] == [second])


@pytest.mark.parametrize(("mountpoint", "version"), [("SIM1", 1), ("VRS_MSM7", 2)])
@in_loop
async def test_a_slow_rover_loses_whole_old_epochs_and_delays_nobody(mountpoint, version):
    async with running() as rig:
        slow = await stalled_rover(rig, mountpoint, version=version, at_m=CENTRE_M)
        quick = await rig.rover(mountpoint, at_m=CENTRE_M)
        await rig.play(range(50))
        assert quick.seconds == list(range(50))
        await caught_up(slow, 49)
        dropped = rig.caster.status().epochs_dropped
    old = len(slow.seconds) - 3
    assert old <= 6  # its own receive buffer, and one epoch in the caster's kernel
    assert slow.seconds == [*range(old), 47, 48, 49]
    assert dropped == 47 - old
    assert [len(e.observations) for e in slow.epochs] == [len(quick.epochs[s].observations) for s in slow.seconds]
    assert sum(len(frame) for _, frames in slow.stretches() for frame in frames) == len(slow.body)


@in_loop
async def test_a_change_of_station_survives_the_loss_of_its_first_epoch():
    async with running() as rig:
        slow = await stalled_rover(rig, "VRS_MSM7", at_m=CENTRE_M)
        await rig.play(range(20))
        slow.writer.write(gga(moved(CENTRE_M, 6000)))
        await rig.settle()
        await rig.play(range(20, 27))
        await caught_up(slow, 26)
    assert 20 not in slow.seconds
    assert slow.numbers[-11:] == [1013, 1006, 1008, 1033, 1032] + [1077, 1097] * 3
    assert len(slow.stretches()) == len(slow.positions_m) == 2


@in_loop
async def test_the_queue_is_bounded_in_bytes_too():
    async with running(limits={"queue_bytes": 2000}) as rig:
        slow = await stalled_rover(rig, "SIM1")
        await rig.play(range(SECONDS), solve=None, pace_s=0)
        await caught_up(slow, SECONDS - 1)
    assert len(slow.seconds) < 15


@in_loop
async def test_a_dead_link_is_closed():
    async with running() as rig:
        await stalled_rover(rig, "SIM1")
        await rig.play(range(int(Limits().dead_s)), solve=None)
        assert rig.caster.status().rovers == {"SIM1": 1}
        await rig.play(range(60, 75), solve=None)
        assert rig.caster.status().rovers == {}
        assert rig.caster.status().epochs_dropped > 50


@pytest.mark.parametrize("connections", [1, 2])
@in_loop
async def test_a_rover_whose_link_died_unnoticed_gets_its_place_and_station_back(tmp_path, connections):
    login, file = ("one", PASSWORD), write_accounts(tmp_path / "accounts.json", one={"connections": connections})
    async with running(accounts_file=file) as rig:
        await rig.play([0])
        old = await stalled_rover(rig, "VRS_MSM7", login=login, at_m=CENTRE_M)
        await rig.play(range(1, 18))
        new = await rig.rover("VRS_MSM7", login=login, at_m=moved(CENTRE_M, 50))
        await rig.play([18])
        assert rig.caster.status().rovers == {"VRS_MSM7": connections}
    assert new.stretches()[0][0] == old.stretches()[0][0]
    assert new.numbers[:2] == [1013, 1006]
    assert new.epochs[0].observations["lock_s"].min() > 17

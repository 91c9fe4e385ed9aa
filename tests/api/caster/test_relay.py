"""Stations' own mountpoints, on simulated streams and on captures of real receivers."""

from collections import defaultdict

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import RTCMReader

from api.caster.relay import Description, Relay
from formats.rtcm import Framer, StreamDecoder, encode_msm, encode_station, frame, message_number
from formats.rtcm.bits import field
from formats.rtcm.grouping import MORE_BIT
from gnss.epoch import StationEpoch
from gnss.records import InputError
from gnss.station import Origin, StationInfo
from tests.api.caster.rig import running, world
from tests.ingest.loopback import in_loop


def relayed(data, piece=700):
    """The packets of a stream that comes as the ingest passes it on, and the epochs that the ingest found."""
    relay, decoder, framer = Relay(Description("BASE")), StreamDecoder("BASE", world().start_s), Framer()
    packets, epochs = [], []
    for at in range(0, len(data), piece):
        epochs += [r for r in decoder.feed(data[at : at + piece]) if isinstance(r, StationEpoch)]
        packets += relay.feed(b"".join(framer.feed(data[at : at + piece])), epochs[-1].gpst_s if epochs else None)
    return packets, epochs


def observations(frames):
    return [one for one in Framer().feed(frames) if message_number(one) in MORE_BIT]


@pytest.mark.parametrize("version", [1, 2])
@in_loop
async def test_station_messages_come_first_and_an_epoch_comes_whole(version):
    first, second = observations(world().data("SIM1", 1)[1])
    async with running() as rig:
        await rig.play([0])
        rover = await rig.rover("SIM1", version)
        rig.caster.on_station_data("SIM1", [], first)
        await rig.settle()
        assert rover.numbers == [1006, 1008, 1033]
        rig.caster.on_station_data("SIM1", world().data("SIM1", 1)[0], second)
        rig.caster.on_station_data("UNKNOWN", *world().data("SIM2", 1))
        await rig.play(range(2, 12))
    assert observations(rover.body) == observations(world().recording("SIM1", range(1, 12)))
    assert rover.numbers.count(1006) == 2
    assert [station_id for station_id, _ in rover.stretches()] == [7]


@in_loop
async def test_a_burst_of_epochs_reaches_a_rover_that_was_there_before_the_station():
    async with running() as rig:
        rover = await rig.rover("SIM1")
        rig.caster.on_station_data("SIM1", world().data("SIM1", 59)[0], world().recording("SIM1", range(60)))
        while len(rover.seconds) < 60:
            await rig.settle()
    assert rover.numbers[:3] == [1006, 1008, 1033]
    assert rover.seconds == list(range(60))


def test_of_two_levels_the_higher_is_kept_and_one_id_is_used():
    (info, epoch), _ = world().data("SIM1", 0)
    later = world().data("SIM1", 1)[0][1]
    data = encode_station(info, 1) + b"".join(encode_msm(e, 9, level) for e in (epoch, later) for level in (7, 4))
    packet = relayed(data)[0][-1]
    assert packet.frames == encode_msm(later, 9, 7)
    assert {RTCMReader.parse(one).DF003 for one in Framer().feed(packet.preface.frames)} == {9}


def test_captures_go_out_in_whole_epochs_of_one_family(corpus):
    checked = 0
    for path in sorted((corpus / "rtcm").glob("*.rtcm*")):
        data = path.read_bytes()[:40_000]
        packets, epochs = relayed(data)
        sent = [observations(packet.frames) for packet in packets if packet.is_epoch]
        if len(epochs) < 5:
            continue
        checked += 1
        assert len(sent) >= len(epochs) - 1, path.name
        assert len({message_number(one) > 1070 for epoch in sent[2:] for one in epoch}) == 1, path.name
        for epoch in sent:
            more = [field(one[3:-3], MORE_BIT[message_number(one)], 1) for one in epoch]
            assert more == [1] * (len(epoch) - 1) + [0], path.name
        bodies = defaultdict(set)
        for one in Framer().feed(data):
            bodies[message_number(one)].add(one[10:-3])
        assert all(one[10:-3] in bodies[message_number(one)] for epoch in sent for one in epoch), path.name
        ephemerides = sum(message_number(one) == 1019 for p in packets for one in Framer().feed(p.frames))
        assert ephemerides == sum(message_number(one) == 1019 for one in Framer().feed(data)), path.name
    assert checked >= 15


def test_a_stream_with_both_families_keeps_msm_and_its_own_station_messages(corpus):
    data = (corpus / "rtcm/swift_mixed-msm-legacy.rtcm").read_bytes()
    packet = [packet for packet in relayed(data)[0] if packet.is_epoch][-1]
    assert 1004 in map(message_number, Framer().feed(data))
    assert min(map(message_number, observations(packet.frames))) > 1070
    position = Framer().feed(packet.preface.frames)[0]
    assert message_number(position) == 1006
    assert position in data


def test_a_base_without_an_antenna_message_gets_the_null_antenna():
    description = Description("BASE")
    description.read(1006, Framer().feed(encode_station(world().simulator.stations[0], 1))[0][3:-3])
    assert description.frames(1).count(b"ADVNULLANTENNA") == 2


def test_a_position_that_cannot_be_sent_is_refused():
    with pytest.raises(InputError, match="Earth-fixed"):
        Description("BASE").declare(StationInfo("BASE", (1e12, 0.0, 0.0), origin=Origin.CONFIG))


@given(st.lists(st.tuples(st.sampled_from([1004, 1005, 1008, 1012, 1033, 1077, 1087, 1230]), st.binary(max_size=60))))
def test_damaged_messages_never_raise_nor_break_the_framing(messages):
    data = b"".join(frame((number << 4).to_bytes(2) + rest) for number, rest in messages)
    for packet in Relay(Description("BASE")).feed(data, 1e9):
        assert b"".join(Framer().feed(packet.preface.frames + packet.frames)) == packet.preface.frames + packet.frames

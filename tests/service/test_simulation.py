import time

from formats.rtcm import Framer, message_number
from ingest.client import open_stream
from ingest.source import Source
from service.simulation import simulated_network, solved
from tests.service.live import asynchronous, client
from tests.service.small_network import NAMES, SCENARIO

CORRECTIONS = "/v1/corrections?lat=48&lon=16&height=300"


@asynchronous
async def test_a_network_serves_rovers_outlives_a_station_and_goes_stale():
    async with simulated_network(SCENARIO, fast_s=3600, speed=20) as network, client(network.service.url) as http:
        state = network.service.state

        async def get(path):
            return (await http.get(path)).json()

        await solved(state, network.live_gpst_s + 5)
        assert (await get(CORRECTIONS))["base"] == "SIM1"
        assert (await get("/v1/corrections?lat=52&lon=16"))["reason"] == "outside_network"

        rover = Source("rover", f"ntrip://127.0.0.1:{network.service.caster_port}/VRS", gga_lat_lon_deg=(48.0, 16.0))
        async with open_stream(rover, 60, 5) as read:
            framer, numbers = Framer(), set()
            while not {1032, 1074} <= numbers:
                numbers.update(map(message_number, framer.feed(await read())))
            caster = (await get("/v1/status"))["caster"]
            assert (caster["rovers"], caster["on_nearest_base"]) == ({"VRS": 1}, {})

        network.replay.stop_station("SIM1")
        await solved(state, network.replay.gpst_s + 2)
        assert (await get(CORRECTIONS))["base"] in NAMES[1:]
        assert (await get("/v1/baselines/SIM1/SIM2"))["reason"] == "station_not_ready"
        stopped = (await get("/v1/stations"))[0]
        assert stopped["satellites"] == 0 and stopped["link"]["state"] != "streaming"

        for name in NAMES[1:]:
            network.replay.stop_station(name)
        await solved(state, network.replay.gpst_s)
        state.clock = lambda: time.monotonic() + 11
        assert [(await get(path))["reason"] for path in (CORRECTIONS, "/v1/tec")] == ["stale"] * 2

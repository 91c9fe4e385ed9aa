import threading
import time
from contextlib import asynccontextmanager
from dataclasses import dataclass, field, replace

import numpy as np
from redis.asyncio import Redis

from api.reports import EpochReport, StationData, StepReport
from filters.alarms import AlarmKind
from gnss.epoch import NetworkEpoch, StationEpoch
from gnss.station import Origin
from service.bus import CODEC, Bus
from service.embedded_redis import embedded_redis
from service.pipeline import Pipeline
from service.running import background
from service.solver import OLDEST_MODEL_S, Solver
from tests.service.live import asynchronous, until
from tests.service.small_network import NAMES, SCENARIO, records

START_S = SCENARIO.start_gpst_s


@dataclass
class Rig:
    """A real solver on a real Redis. `before(method, second)` is called as the pipeline is."""

    bus: Bus
    url: str
    epochs: dict = field(default_factory=dict)
    steps: list = field(default_factory=list)

    async def send(self, *seconds, announce=True, names=NAMES):
        for record in records(*seconds):
            if isinstance(record, NetworkEpoch):
                for epoch in record.stations:
                    if epoch.station in names:
                        await self.bus.send(StationData(epoch.station, [epoch]))
            elif announce:
                await self.bus.send(StationData(NAMES[0], [record]))

    async def report(self, second):
        return await until(lambda: self.epochs.get(second))

    async def listen(self):
        async for message, _ in self.bus.listen([]):
            if isinstance(message, EpochReport) and message.gpst_s:
                self.epochs[message.gpst_s - START_S] = message
            elif isinstance(message, StepReport):
                self.steps.append(message)


@asynccontextmanager
async def solving(before=lambda method, second: None, configured=lambda gpst_s: []):
    class Watched(Pipeline):
        def step(self, observed):
            before("step", observed.rays.gpst_s - START_S)
            return super().step(observed)

        def solve(self, observed):
            before("solve", observed.rays.gpst_s - START_S)
            return super().solve(observed)

    async with embedded_redis() as url, Bus(url) as own, Bus(url) as other:
        rig = Rig(other, url)
        async with background(
            own.deliver(), other.deliver(), rig.listen(), Solver(own, Watched, configured, 0.2).run()
        ):
            await other.listening.wait()
            yield rig


@asynchronous
async def test_epochs_are_solved_while_a_step_runs():
    finish = threading.Event()
    async with solving(lambda *call: call == ("step", 30) and finish.wait()) as rig:
        try:
            await rig.send(*range(25, 65))
            assert len((await rig.report(64)).solution.slants.sat) > 0
            assert [step.products.gpst_s - START_S for step in rig.steps if step.products] == [25]
        finally:
            finish.set()
        await until(lambda: rig.steps[-1].products.gpst_s == START_S + 60)
    assert list(rig.epochs) == list(range(25, 65)) and rig.epochs[64].interval_s == 1


@asynchronous
async def test_fast_data_skip_no_step_and_stay_with_the_model():
    calls, seconds = [], list(range(0, 450, 30))

    def before(method, second):
        calls.append((method, second))
        time.sleep(0.25 if (method, second) == ("step", 60) else 0)  # longer than the wait for late stations

    async with solving(before) as rig:
        await rig.send(*seconds)
        await until(lambda: sum(bool(step.products) for step in rig.steps) == len(seconds) == len(rig.epochs))
    assert [second for method, second in calls if method == "step"] == seconds
    for second in seconds:
        assert calls.index(("step", max(second - OLDEST_MODEL_S, 0))) < calls.index(("solve", second))
        assert len(set(rig.epochs[second].solution.slants.station)) == len(NAMES)
    assert not any(rig.epochs[420].dropped.values()) and rig.epochs[420].delay_s == 0


@asynchronous
async def test_a_solver_slower_than_real_time_reports_its_delay():
    async with solving(lambda *call: call == ("solve", 2) and time.sleep(1.5)) as rig:
        await rig.send(0, 1, 2)
        assert (await rig.report(2)).delay_s >= 0.5


@asynchronous
async def test_a_missing_station_is_not_waited_for():
    async with solving() as rig:
        await rig.send(0, 1)
        await rig.send(2, names=NAMES[1:])
        assert len(set((await rig.report(2)).solution.slants.station)) == len(NAMES) - 1


@asynchronous
async def test_bad_messages_and_a_failing_epoch_cost_only_themselves(caplog):
    async with solving(lambda *call: call == ("solve", 1) and 1 / 0) as rig, Redis.from_url(rig.url) as redis:
        wrong_layout = StationData("SIM1", [StationEpoch("SIM1", START_S, np.zeros(3))])
        for entry in ({"other": b""}, {"m": b"\x01\xc1"}, {"m": CODEC.encode(7)}, {"m": CODEC.encode(wrong_layout)}):
            await redis.xadd(rig.bus.stream, entry)
        await rig.send(0, 1, 2)
        last = await rig.report(2)
    assert rig.epochs[1].solution is None
    assert last.solution.gpst_s == START_S + 2 and last.errors == 5
    assert "ZeroDivisionError" in caplog.text and caplog.text.count("was passed over") == 4


@asynchronous
async def test_a_failed_step_starts_the_filters_again(caplog):
    async with solving(lambda *call: call == ("step", 30) and 1 / 0) as rig:
        await rig.send(0, 30)
        await until(lambda: rig.steps and rig.steps[-1].alarms)
        assert rig.steps[-1].products is None
        await rig.send(31, announce=False)
        assert len((await rig.report(31)).solution.slants.sat) > 0
    assert "filter_reset: a filter step failed" in caplog.text


@asynchronous
async def test_time_going_back_starts_a_new_pipeline_with_all_that_was_announced():
    asked, moved = [], records(0)[0]
    moved = replace(moved, arp_ecef_m=tuple(np.add(moved.arp_ecef_m, 1.0).tolist()), origin=Origin.CONFIG)

    def configured(gpst_s):
        asked.append(gpst_s)
        return [moved]

    async with solving(configured=configured) as rig:
        await rig.send(600, 630)
        await rig.report(630)
        await rig.send(300, 330, announce=False)
        solution = (await rig.report(330)).solution
    assert len(solution.slants.sat) > 0 and tuple(solution.stations.ecef_m[0]) == moved.arp_ecef_m
    assert [alarm.kind for alarm in rig.steps[-1].alarms] == [AlarmKind.FILTER_RESET]
    assert asked == [None, START_S + 600, START_S + 300]


@asynchronous
async def test_a_station_that_reconnects_keeps_its_survey():
    whole = replace(records(0)[0], antenna="TRM59800.00     NONE")
    async with solving() as rig:
        await rig.send(0)
        await rig.bus.send(StationData(whole.name, [whole]))
        await rig.send(*range(30, 600, 30), announce=False)
        await rig.report(570)
        await rig.bus.send(StationData(whole.name, [replace(whole, antenna=""), whole]))
        await rig.send(600, 630, 780, announce=False)
        await until(lambda: (products := rig.steps[-1].products) and products.gpst_s == START_S + 780)
        await rig.send(781, announce=False)
        sigma_m = (await rig.report(781)).solution.stations.survey_sigma_m
    assert sigma_m[0] < 1.3 * sigma_m[1:].max()

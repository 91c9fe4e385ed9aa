"""The solver role: station data from the stream in, a report per epoch and per filter step out."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from math import inf
from statistics import median_high

from api.reports import UNKNOWN_INTERVAL_S, EpochReport, StationData, StepReport
from filters.alarms import Alarm, AlarmKind
from filters.engine import Observed
from filters.fast_path import MODEL_LIFE_S
from filters.settings import STEP_S
from filters.solution import Solution
from gnss.epoch import OBSERVATION, NetworkEpoch, StationEpoch
from gnss.records import Announcement
from gnss.station import Origin
from gnss.time import format_gpst
from ingest.assembly import EpochAssembler
from products.step import StepProducts
from service.announcements import Announcements
from service.bus import CODEC, Bus, Entry
from service.codec import CodecError
from service.pipeline import Pipeline
from service.unused import unused_stations

OLDEST_MODEL_S = MODEL_LIFE_S - 2 * STEP_S
"""An epoch waits for a step only if the model is older than this, which in real time takes a step of a minute."""
RECENT_ALARMS = 50
_INTERVALS_KEPT = 5

log = logging.getLogger(__name__)


class Solver:
    """`read_configured` gives the configuration's announcements for data of a time, or of any time for None."""

    def __init__(
        self,
        bus: Bus,
        new_pipeline: Callable[[], Pipeline],
        read_configured: Callable[[float | None], list[Announcement]],
        wait_s: float,
    ) -> None:
        self._bus, self._new_pipeline, self._read_configured = bus, new_pipeline, read_configured
        self._assembler, self._announcements = EpochAssembler(wait_s), Announcements()
        self._announcements.configure(read_configured(None))  # a bad file stops the service at its start
        self._worker = ThreadPoolExecutor(1, "filter")
        self._steps: asyncio.Queue[tuple[Pipeline, Observed]] = asyncio.Queue()
        self._steps_owed = 0
        self._stepped = asyncio.Event()
        self._alarms: deque[Alarm] = deque(maxlen=RECENT_ALARMS)
        self._intervals_s: deque[float] = deque(maxlen=_INTERVALS_KEPT)
        self._errors = 0
        self._unused: dict[str, str] = {}
        self._now_s = self._gpst_s = self._reported_s = -inf
        self._delay_s = 0.0
        self._start_pipeline()

    async def run(self) -> None:
        await self._report_step()
        await self._bus.send(EpochReport())
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._step_in_order())
                while True:
                    await self._read()
        finally:
            self._worker.shutdown(wait=False, cancel_futures=True)

    def _start_pipeline(self) -> None:
        self._pipeline, self._model_gpst_s, self._dated = self._new_pipeline(), -inf, False
        for record in self._announcements.start_again():
            self._pipeline.add(record)

    async def _read(self) -> None:
        """The assembler runs on the times of arrival in Redis, so a backlog makes no station seem late."""
        deadline_s = self._assembler.deadline_s()
        entries, until_s = await self._bus.read(inf if deadline_s is None else deadline_s - time.monotonic())
        for entry in entries:
            self._now_s = max(self._now_s, entry.arrival_s)
            for epoch in self._assemble(entry):
                await self._report(epoch)
        self._now_s = max(self._now_s, until_s)
        for epoch in self._assembler.poll(self._now_s):
            await self._report(epoch)

    def _assemble(self, entry: Entry) -> list[NetworkEpoch]:
        ready: list[NetworkEpoch] = []
        try:
            if not isinstance(data := CODEC.decode(entry.data), StationData):
                raise CodecError(f"expected station data, not {type(data).__name__}")
            for record in data.records:
                if not isinstance(record, StationEpoch):
                    self._pipeline.add(self._announcements.note(record))
                elif record.observations.dtype == OBSERVATION:
                    ready += self._assembler.add(record, self._now_s)
                else:
                    raise CodecError("observations of an unknown layout")
        except Exception as error:
            self._errors += 1
            log.error("a message was passed over: %s", error, exc_info=not isinstance(error, CodecError))
        return ready

    async def _report(self, epoch: NetworkEpoch) -> None:
        elapsed_s, self._gpst_s = epoch.gpst_s - self._gpst_s, epoch.gpst_s
        if elapsed_s <= 0:
            await self._restart(epoch.gpst_s, "the stations' time went back")
        elif elapsed_s < inf:
            self._intervals_s.append(elapsed_s)
        try:
            solution = await self._solve(epoch)
        except Exception:
            solution, self._errors, self._unused = None, self._errors + 1, {}
            log.exception("the epoch at GPS second %.0f has no solution", epoch.gpst_s)

        # A backlog is a delay only as far as it was gathered while running slower than real time.
        now_s = time.monotonic()
        lost_s = now_s - self._reported_s - elapsed_s if 0 < elapsed_s < inf else inf
        self._delay_s, self._reported_s = min(max(self._delay_s + lost_s, 0.0), now_s - self._now_s), now_s
        dropped = {name: dict(counts) for name, counts in self._assembler.dropped.items()}
        lag_s = {name: lag for name in dropped if (lag := self._assembler.lag_s(name)) is not None}
        interval_s = median_high(self._intervals_s or [UNKNOWN_INTERVAL_S])
        await self._bus.send(
            EpochReport(epoch.gpst_s, solution, interval_s, self._delay_s, lag_s, dropped, self._errors, self._unused)
        )
        await asyncio.sleep(0)

    async def _solve(self, epoch: NetworkEpoch) -> Solution | None:
        if not self._dated:  # which coordinates of a SINEX file hold depends on the time of the data
            self._dated = True
            self._announcements.configure(await asyncio.to_thread(self._read_configured, epoch.gpst_s))
            await self._report_step()
        pipeline = self._pipeline
        for record in self._announcements.due(epoch.gpst_s):
            pipeline.add(record)
        observed = pipeline.observe(epoch)
        self._unused = unused_stations(epoch, observed.rays)
        if observed.step_due:
            self._steps_owed += 1
            self._steps.put_nowait((pipeline, observed))
        while self._steps_owed and epoch.gpst_s - self._model_gpst_s > OLDEST_MODEL_S:
            self._stepped.clear()
            await self._stepped.wait()
        return pipeline.solve(observed) if pipeline is self._pipeline else None

    async def _step_in_order(self) -> None:
        while True:
            pipeline, observed = await self._steps.get()
            if pipeline is self._pipeline:
                await self._step(pipeline, observed)
            self._steps_owed -= 1
            self._stepped.set()

    async def _step(self, pipeline: Pipeline, observed: Observed) -> None:
        loop, started_s, gpst_s = asyncio.get_running_loop(), time.monotonic(), observed.rays.gpst_s
        try:
            model = await loop.run_in_executor(self._worker, pipeline.step, observed)
        except Exception:
            self._errors += 1
            log.exception("the filter step at GPS second %.0f failed", gpst_s)
            if pipeline is self._pipeline:  # half an update leaves filters that cannot be trusted
                await self._restart(gpst_s, "a filter step failed")
            return
        try:
            products = await loop.run_in_executor(self._worker, pipeline.products, model)
        except Exception:
            products, self._errors = None, self._errors + 1
            log.exception("the filter step at GPS second %.0f has no products", gpst_s)
        if pipeline is self._pipeline:
            self._model_gpst_s = gpst_s
            self._raise(model.alarms)
            await self._report_step(products, time.monotonic() - started_s)

    async def _restart(self, gpst_s: float, why: str) -> None:
        self._start_pipeline()
        self._raise([Alarm(gpst_s, AlarmKind.FILTER_RESET, f"{why}: the filters start again")])
        await self._bus.send(EpochReport(errors=self._errors))
        await self._report_step()

    async def _report_step(self, products: StepProducts | None = None, duration_s: float | None = None) -> None:
        sinex = tuple(info for info in self._announcements.declared if info.origin == Origin.SINEX)
        await self._bus.send(StepReport(products, duration_s, tuple(self._alarms), sinex))

    def _raise(self, alarms: Iterable[Alarm]) -> None:
        for alarm in alarms:
            self._alarms.append(alarm)
            level = logging.INFO if alarm.kind is AlarmKind.CYCLE_SLIP else logging.WARNING
            log.log(level, "%s GPST %s: %s", format_gpst(alarm.gpst_s), alarm.kind.value, alarm.text)

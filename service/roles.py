"""The three roles, each with a connection of its own to Redis and no other tie to the rest, and all three together."""

import logging
import os
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import asdict, dataclass

from threadpoolctl import threadpool_info, threadpool_limits

from api import models
from api.answers import Answers
from api.app import create_app
from api.caster import Caster, CasterSettings
from api.reports import EpochReport, StationData, StepReport
from api.server import serving
from api.state import LiveState
from filters.settings import EngineSettings
from gnss.station import Origin, StationInfo
from service.bus import Bus, Message
from service.config import Config
from service.config_files import read_announcements
from service.embedded_redis import embedded_redis
from service.ingestion import Ingestion
from service.pipeline import Pipeline
from service.running import background, reachable
from service.solver import Solver

MOST_BLAS_THREADS = 4

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Service:
    """A running api role. The ports are the real ones, also where the configuration says 0."""

    url: str
    caster_port: int | None
    redis_url: str
    state: LiveState
    access: list[str]
    """Who may use the caster, in sentences for the operator."""


@asynccontextmanager
async def running_service(config: Config) -> AsyncIterator[Service]:
    async with AsyncExitStack() as stack:
        redis_url = config.redis.url or await stack.enter_async_context(embedded_redis())
        # The ports come first, so that a service started twice by mistake ends before it disturbs the other's bus.
        service = await stack.enter_async_context(api_role(config, redis_url))
        await stack.enter_async_context(solver_role(config, redis_url))
        await stack.enter_async_context(ingest_role(config, redis_url))
        yield service


@asynccontextmanager
async def ingest_role(config: Config, redis_url: str) -> AsyncIterator[None]:
    stations = [source for station in config.stations if (source := station.source())]
    async with Bus(redis_url) as bus:
        ingestion = Ingestion(bus, stations, [stream.source() for stream in config.streams])
        async with background(bus.deliver(), ingestion.run()):
            yield


@asynccontextmanager
async def solver_role(config: Config, redis_url: str) -> AsyncIterator[None]:
    settings = EngineSettings(elevation_mask_deg=config.engine.elevation_mask_deg)
    declared = [station.info() for station in config.stations]
    async with Bus(redis_url) as bus:
        solver = Solver(
            bus,
            lambda: Pipeline(settings),
            lambda gpst_s: [*declared, *read_announcements(config, gpst_s)],
            config.engine.epoch_wait_s,
        )
        await bus.start_reading()
        with threadpool_limits(_blas_threads()):
            async with background(bus.deliver(), solver.run()):
                yield


@asynccontextmanager
async def api_role(config: Config, redis_url: str) -> AsyncIterator[Service]:
    declared = [station.info() for station in config.stations]
    state = LiveState(declared, [stream.name for stream in config.streams], simulated=config.simulated)
    async with AsyncExitStack() as stack:
        bus = await stack.enter_async_context(Bus(redis_url))
        uploads, caster = Ingestion(bus), None
        await stack.enter_async_context(background(bus.deliver(), uploads.run()))
        if config.caster.enabled:
            caster = await stack.enter_async_context(_caster(config, uploads))
            for info in declared:
                caster.declare(info)
        await stack.enter_async_context(background(_listen(bus, state, caster)))
        await bus.listening.wait()
        app = create_app(Answers(state, lambda: _caster_status(caster) if caster else None))
        port = await stack.enter_async_context(serving(app, config.http.host, config.http.port))
        url = f"http://{reachable(config.http.host, port)}"
        yield Service(url, caster.port if caster else None, redis_url, state, caster.access() if caster else [])


def _caster(config: Config, uploads: Ingestion) -> Caster:
    settings = CasterSettings(**config.caster.model_dump(exclude={"enabled"}), simulated=config.simulated)
    names = [station.name for station in config.stations]
    pushing = [station.name for station in config.stations if station.source() is None]
    return Caster(settings, names, pushing, uploads.on_data, uploads.on_status)


def _caster_status(caster: Caster) -> models.Caster:
    return models.Caster(port=caster.port, **asdict(caster.status()))


async def _listen(bus: Bus, state: LiveState, caster: Caster | None) -> None:
    async for message, age_s in bus.listen([*state.stations, *state.streams]):
        try:
            if caster and isinstance(message, StepReport) and message.sinex != state.step.sinex:
                withdrawn = {info.name: StationInfo(info.name, origin=Origin.SINEX) for info in state.step.sinex}
                for info in (withdrawn | {info.name: info for info in message.sinex}).values():
                    caster.declare(info)
            state.take(message, age_s)
            if caster and not age_s:  # a rover has no use for an epoch from before this process listened
                _feed(caster, message, state)
        except Exception:
            log.exception("a %s was passed over", type(message).__name__)


def _feed(caster: Caster, message: Message, state: LiveState) -> None:
    if isinstance(message, StationData) and message.station in state.stations:
        caster.on_station_data(message.station, message.records, message.frames)
    elif isinstance(message, EpochReport) and message.solution is not None and not state.stale:
        caster.on_solution(message.solution)


def _blas_threads() -> int:
    """Leaves a core to the event loop, and never raises a limit that the environment has set."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(min(cores - 1, MOST_BLAS_THREADS, *(int(pool["num_threads"]) for pool in threadpool_info())), 1)

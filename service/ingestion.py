"""The ingest role: keeps the sources' streams coming, and puts them and their link states on the bus."""

import asyncio
import logging
from collections.abc import Sequence

from api.reports import StationData
from api.state import LINK_LIFE_S
from gnss.epoch import StationEpoch
from gnss.station import StationInfo
from ingest.feed import OnData, Record
from ingest.link import LinkState, LinkStatus
from ingest.source import Source
from ingest.worker import run_station
from service.bus import Bus

AFTER_ERROR_S = 10.0
_WELL = (LinkState.CONNECTING, LinkState.STREAMING, LinkState.FINISHED)

log = logging.getLogger(__name__)


class Ingestion:
    """`on_data` and `on_status` also take the stations that push to the caster."""

    def __init__(self, bus: Bus, stations: Sequence[Source] = (), streams: Sequence[Source] = ()) -> None:
        self._bus, self._stations, self._streams = bus, stations, streams
        self._links: dict[str, LinkStatus] = {}

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            for source in self._stations:
                tasks.create_task(self._follow(source, self.on_data))
            for source in self._streams:
                tasks.create_task(self._follow(source, self._on_orbit_data))
            while True:
                await asyncio.sleep(LINK_LIFE_S / 3)
                for name in list(self._links):
                    await self._bus.send(self._links[name])

    async def on_data(self, name: str, records: list[Record], frames: bytes) -> None:
        await self._bus.send(StationData(name, records, frames))

    async def on_status(self, status: LinkStatus) -> None:
        former, self._links[status.station] = self._links.get(status.station), status
        if former is None or former.state != status.state:
            level = logging.INFO if status.state in _WELL else logging.WARNING
            log.log(level, "%s: %s%s", status.station, status.state.value, status.detail and f" ({status.detail})")
        await self._bus.send(status)

    async def _on_orbit_data(self, name: str, records: list[Record], _: bytes) -> None:
        if orbits := [record for record in records if not isinstance(record, StationEpoch | StationInfo)]:
            await self._bus.send(StationData(name, list(orbits)))

    async def _follow(self, source: Source, on_data: OnData) -> None:
        """One stream that breaks its worker must not take the others with it."""
        while True:
            try:
                await run_station(source, on_data, self.on_status)
            except Exception:
                log.exception("%s: the worker failed", source.name)
            await self.on_status(LinkStatus(source.name, LinkState.CONNECTING, "the worker failed: see the log"))
            await asyncio.sleep(AFTER_ERROR_S)

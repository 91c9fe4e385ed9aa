"""All that an api process knows: the latest reports, and how old they are."""

import asyncio
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from math import inf

from api.errors import Reason, Refused
from api.reports import EpochReport, StationData, StepReport
from filters.fast_path import MODEL_LIFE_S
from filters.solution import Solution
from gnss.station import Origin, StationInfo, merged, overlay
from ingest.link import LinkState, LinkStatus
from products.corrections import Refusal
from products.step import StepProducts

STALE_AFTER_S = 10.0
STALE_AFTER_INTERVALS = 2.5
"""A solution is stale after the longer of these two, but after MODEL_LIFE_S at the latest."""
_NAMES_SHOWN = 3
LINK_LIFE_S = 30.0
"""A link state that has not been repeated for this long is unknown."""


class LiveState:
    """Ages count from arrival and not from `gpst_s`, because a replay is dated in the past."""

    def __init__(
        self,
        stations: Sequence[StationInfo],
        streams: Sequence[str] = (),
        *,
        simulated: bool = False,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.stations = {info.name: info for info in stations}
        self.streams, self.simulated, self.clock = tuple(streams), simulated, clock
        self._streamed: dict[str, StationInfo] = {}
        self.epoch, self.step = EpochReport(), StepReport()
        self.epoch_count = self.step_count = 0
        self._epoch_s = self._step_s = -inf
        self._links: dict[str, tuple[LinkStatus, float]] = {}
        self._names = {name.casefold(): name for name in self.stations}
        self.watchers: set[asyncio.Event] = set()
        """Each is set at every report from the solver."""

    def take(self, message: EpochReport | StepReport | LinkStatus | StationData, age_s: float = 0.0) -> None:
        made_s = self.clock() - age_s
        match message:
            case EpochReport():
                self.epoch, self._epoch_s, self.epoch_count = message, made_s - message.delay_s, self.epoch_count + 1
            case StepReport():
                self.step, self._step_s, self.step_count = message, made_s, self.step_count + 1
            case LinkStatus():
                self._links[message.station] = message, made_s
                return
            case StationData():
                self._note_declarations(message)
                return
        for watcher in self.watchers:
            watcher.set()

    @property
    def age_s(self) -> float | None:
        return None if self.epoch.gpst_s is None else self.clock() - self._epoch_s

    @property
    def stale(self) -> bool:
        limit_s = min(max(STALE_AFTER_S, STALE_AFTER_INTERVALS * self.epoch.interval_s), MODEL_LIFE_S)
        return (self.age_s or 0.0) > limit_s

    @property
    def products_stale(self) -> bool:
        if (products := self.step.products) is None:
            return self.stale
        behind_s = (self.epoch.gpst_s or products.gpst_s) - products.gpst_s
        return self.stale or max(self.clock() - self._step_s, behind_s) > MODEL_LIFE_S

    def solution(self) -> Solution:
        """Fresh, though perhaps not converged."""
        if self.stale:
            raise Refused(Reason.STALE, "the solution is too old: the stations or the solver have stopped")
        if self.epoch.gpst_s is None:
            links = Counter(link.state if (link := self.link(name)) else LinkState.CONNECTING for name in self.stations)
            counts = ", ".join(f"{count} {state.value}" for state, count in links.most_common())
            raise Refused(Refusal.WARMING_UP, f"no observations have been solved yet; /v1/stations shows {counts}")
        if self.epoch.solution is None:
            raise Refused(Refusal.WARMING_UP, self._with_unused("the latest epoch has no solution"))
        return self.epoch.solution

    def why_unfixed(self, solution: Solution) -> str:
        if len(set(solution.slants.station.tolist())) < 2:
            return self._with_unused("fixing takes two stations with usable observations")
        return self._with_unused("the network has not fixed its ambiguities yet")

    def declared(self) -> dict[str, StationInfo]:
        """Each station as its stream, SINEX and the configuration together describe it."""
        layers = {name: {Origin.CONFIG: info} for name, info in self.stations.items()}
        for info in (*self._streamed.values(), *self.step.sinex):
            layers.get(info.name, {})[info.origin] = info
        return {name: merged(name, declared) for name, declared in layers.items()}

    def products(self) -> StepProducts:
        if self.products_stale:
            raise Refused(Reason.STALE, "the last filter step is too old: the stations or the solver have stopped")
        if self.step.products is None:
            raise Refused(Refusal.WARMING_UP, "no filter step has given products yet")
        return self.step.products

    def link(self, name: str) -> LinkStatus | None:
        status, made_s = self._links.get(name, (None, -inf))
        return status if self.clock() - made_s <= LINK_LIFE_S else None

    def station_named(self, name: str) -> str:
        """As it is configured, whatever the case of `name`."""
        if name.casefold() not in self._names:
            raise Refused(Refusal.UNKNOWN_STATION, f"no station is named {name!r:.40}; /v1/stations lists them")
        return self._names[name.casefold()]

    def _with_unused(self, cause: str) -> str:
        by_reason = defaultdict(list)
        for name, reason in self.epoch.unused.items():
            by_reason[reason].append(name)
        for reason, names in by_reason.items():
            more = f" and {len(names) - _NAMES_SHOWN} more" * (len(names) > _NAMES_SHOWN)
            cause += f"; at {', '.join(names[:_NAMES_SHOWN])}{more}, {reason}"
        return cause

    def _note_declarations(self, data: StationData) -> None:
        for record in data.records:
            if isinstance(record, StationInfo) and record.name in self.stations:
                self._streamed[record.name] = overlay(self._streamed.get(record.name), record)

"""The answers that HTTP and WebSocket share, as JSON text. Each raises Refused rather than give a doubtful number."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from math import degrees, isfinite, radians
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from api import models
from api.errors import Reason, Refused
from api.state import LiveState
from filters.solution import ENOUGH_FIXED, Solution
from gnss.arrays import Floats
from gnss.constants import L1_M_PER_TECU
from gnss.frames import ecef_from_geodetic, geodetic_from_ecef
from gnss.satellites import sat_name
from gnss.time import format_gpst
from ingest.link import LinkState
from products.corrections import Corrections, NoCorrection, Refusal, baseline_corrections, rover_corrections

_STATIONS = TypeAdapter(list[models.Station])


class Answers:
    def __init__(self, state: LiveState, caster: Callable[[], models.Caster | None] = lambda: None) -> None:
        self.state, self._caster = state, caster
        self._texts: dict[str, tuple[Hashable, str]] = {}

    def shared(self, topic: str, version: Hashable, write: Callable[[], str]) -> str:
        """Writes each version of a topic once, however many ask for it."""
        if topic not in self._texts or self._texts[topic][0] != version:
            self._texts[topic] = version, write()
        return self._texts[topic][1]

    def error(self, refused: Refused) -> str:
        return models.Error(
            simulated=self.state.simulated, reason=refused.reason, detail=str(refused)
        ).model_dump_json()

    def corrections(self, place: models.Place) -> str:
        base = None if place.base is None else self.state.station_named(place.base)
        ecef_m = ecef_from_geodetic(radians(place.lat), radians(place.lon), place.height)
        with _refusing():
            return self._corrections(rover_corrections(self.state.solution(), ecef_m, base))

    def baseline(self, station: str, base: str) -> str:
        station, base = self.state.station_named(station), self.state.station_named(base)
        if station == base:
            raise Refused(Reason.INVALID_REQUEST, "a baseline needs two different stations")
        with _refusing():
            return self._corrections(baseline_corrections(self.state.solution(), station, base))

    def tec(self) -> str:
        grid = self.state.products().grid

        def write() -> str:
            return models.Tec(
                simulated=self.state.simulated,
                gpst=format_gpst(grid.gpst_s),
                lat=grid.lat_deg.tolist(),
                lon=grid.lon_deg.tolist(),
                vtec_tecu=_cells(grid.vtec_tecu),
                sigma_tecu=_cells(grid.sigma_tecu),
            ).model_dump_json()

        return self.shared("tec", self.state.step_count, write)

    def biases(self) -> str:
        products = self.state.products()

        def write() -> str:
            rows = [
                models.Bias(
                    owner=one.owner,
                    is_satellite=one.is_satellite,
                    system=one.system,
                    codes=one.codes,
                    bias_ns=round(one.bias_ns, 3),
                    sigma_ns=round(one.sigma_ns, 3),
                )
                for one in products.biases
                if isfinite(one.bias_ns + one.sigma_ns)
            ]
            gpst = format_gpst(products.gpst_s)
            return models.Biases(simulated=self.state.simulated, gpst=gpst, biases=rows).model_dump_json()

        return self.shared("biases", self.state.step_count, write)

    def status(self) -> str:
        state, solution = self.state, None
        try:
            solution = state.solution()
            if not solution.converged:
                raise Refused(Refusal.WARMING_UP, state.why_unfixed(solution))
            name, detail = models.State.READY, ""
        except Refused as refused:
            name, detail = models.State(refused.reason.value), str(refused)
        return models.Status(
            simulated=state.simulated,
            state=name,
            detail=detail,
            gpst=None if state.epoch.gpst_s is None else format_gpst(state.epoch.gpst_s),
            age_s=_known(state.age_s, 3),
            stations=len(state.stations),
            stations_fixed=int((solution.fixed_per_station() >= ENOUGH_FIXED).sum()) if solution else 0,
            fixed_share=round(solution.fixed_share, 4) if solution else None,
            step_s=_known(state.step.duration_s, 3),
            errors=state.epoch.errors,
            alarms=[
                models.Alarm(gpst=format_gpst(one.gpst_s), kind=one.kind, text=one.text) for one in state.step.alarms
            ],
            streams=[models.Stream(name=stream, link=self._link(stream)) for stream in state.streams],
            caster=self._caster(),
        ).model_dump_json()

    def stations(self) -> str:
        state, stations = self.state, []
        solved: dict[str, dict[str, Any]] = {}
        positions_m: dict[str, Any] = {name: info.arp_ecef_m for name, info in state.declared().items()}
        with suppress(Refused):
            solved = dict(_health(state.solution()))
        if solution := state.epoch.solution:
            table = solution.stations
            positions_m |= {
                name: at_m for name, at_m in zip(table.name, table.ecef_m, strict=True) if isfinite(at_m[0])
            }
        for name in state.stations:
            at_m = positions_m[name]
            lat_rad, lon_rad, height_m = (np.nan,) * 3 if at_m is None else map(float, geodetic_from_ecef(at_m))
            station = models.Station(
                simulated=state.simulated,
                name=name,
                lat=_known(degrees(lat_rad), 9),
                lon=_known(degrees(lon_rad), 9),
                height_m=_known(height_m, 4),
                link=self._link(name),
                unused=None if state.stale else state.epoch.unused.get(name),
                dropped=dict(state.epoch.dropped.get(name, {})),
                lag_s=_known(state.epoch.lag_s.get(name), 3) if solved.get(name, {}).get("satellites") else None,
                **solved.get(name, {}),
            )
            stations.append(station)
        return _STATIONS.dump_json(stations).decode()

    def _link(self, name: str) -> models.Link:
        if (link := self.state.link(name)) is None:
            detail = "no word of this link: the station has not pushed to the caster yet, or ingest is not running"
            return models.Link(state=LinkState.CONNECTING, detail=detail, reconnects=0, skipped={})
        return models.Link(state=link.state, detail=link.detail, reconnects=link.reconnects, skipped=dict(link.skipped))

    def _corrections(self, found: Corrections) -> str:
        found = found.take(np.isfinite(found.dd_stec_tecu + found.sigma_tecu))
        if not len(found.sat):
            raise Refused(Refusal.STATION_NOT_READY, f"no pair of satellites is in view together with {found.base}")
        columns = found.sat, found.pivot, found.dd_stec_tecu, found.sigma_tecu, found.fixed
        rows = [
            models.Correction(
                sat=sat_name(sat),
                pivot=sat_name(pivot),
                dd_stec_tecu=round(dd_tecu, 4),
                dd_l1_m=round(dd_tecu * L1_M_PER_TECU, 5),
                sigma_tecu=round(sigma_tecu, 4),
                fixed=fixed,
            )
            for sat, pivot, dd_tecu, sigma_tecu, fixed in zip(*(column.tolist() for column in columns), strict=True)
        ]
        return models.Corrections(
            simulated=self.state.simulated, gpst=format_gpst(found.gpst_s), base=found.base, corrections=rows
        ).model_dump_json()


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except NoCorrection as refusal:
        # The name is a configured one by now; it is only the solver that has not heard from it.
        unheard = refusal.reason is Refusal.UNKNOWN_STATION
        raise Refused(Refusal.STATION_NOT_READY if unheard else refusal.reason, str(refusal)) from None


def _health(solution: Solution) -> Iterator[tuple[str, dict[str, Any]]]:
    table, fixed = solution.stations, solution.fixed_per_station()
    satellites = np.bincount(solution.slants.station, minlength=len(table.name))
    for row, name in enumerate(table.name):
        survey_m = np.append(table.survey_enu_m[row], table.survey_sigma_m[row]).round(4)
        survey = dict(zip(("east_m", "north_m", "up_m", "sigma_m"), survey_m.tolist(), strict=True))
        health: dict[str, Any] = {
            "satellites": int(satellites[row]),
            "fixed": int(fixed[row]),
            "slips": int(table.slips[row]),
            "quarantined": bool(table.quarantined[row]),
            "survey": survey if np.isfinite(survey_m).all() else None,
            "misplaced": bool(table.misplaced[row]),
        }
        if satellites[row]:
            health["zenith_delay_m"] = _known(table.zenith_delay_m[row], 4)
            health["zenith_sigma_m"] = _known(table.zenith_sigma_m[row], 4)
        yield name, health


def _known(value: float | None, decimals: int) -> float | None:
    return round(float(value), decimals) if value is not None and isfinite(value) else None


def _cells(values: Floats) -> list[list[float | None]]:
    return [[cell if isfinite(cell) else None for cell in row] for row in values.astype(float).round(2).tolist()]

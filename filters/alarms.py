"""What the integrity checks report."""

from dataclasses import dataclass
from enum import StrEnum


class AlarmKind(StrEnum):
    CYCLE_SLIP = "cycle_slip"
    FIX_RELEASED = "fix_released"
    STATION_FAULT = "station_fault"
    SATELLITE_FAULT = "satellite_fault"
    FILTER_RESET = "filter_reset"


@dataclass(frozen=True)
class Alarm:
    gpst_s: float
    kind: AlarmKind
    text: str
    station: int | None = None
    sat: int | None = None

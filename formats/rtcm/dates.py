"""What single messages say about the date."""

from enum import IntEnum
from typing import NamedTuple

from formats.rtcm.bits import Unusable, field
from gnss.time import DAY_S, WEEK_S, leap_seconds, unwrap_time

ERA_S = 1024 * WEEK_S
GPS_EPOCH_MJD = 44_244
FIRST_ASSUMED_WEEK = 1536
"""With nothing else to go by, a 10-bit week lies in the 1024 weeks from this one: June 2009 to January 2029."""
CURRENT_S = 4.5 * 3600
"""A message whose time of week is further than this from the observations' is stale or wrong, and dates nothing."""
_PLAUSIBLE_MJD = range(47_892, 88_069)  # 1990 to 2099


class Trust(IntEnum):
    HINT = 0
    """The user's date, the wall clock, or a date carried across a jump in time."""
    WEAK = 1
    """A GLONASS calendar, or an ephemeris from the turn of the week, when senders differ over its week number."""
    SHORT_WEEK = 2
    FULL_WEEK = 3
    STATED = 4
    """Message 1013."""


class Claim(NamedTuple):
    """That the stream is now at about `gpst_s`, or perhaps `or_weeks` later."""

    gpst_s: float
    trust: Trust
    or_weeks: int = 0

    def weeks_after(self, gpst_s: float, tolerance_s: float = CURRENT_S) -> int | None:
        """By how many weeks a time must move to agree; None if no whole number will do."""
        weeks = round((self.gpst_s - gpst_s) / WEEK_S)
        if abs(self.gpst_s - gpst_s - weeks * WEEK_S) > tolerance_s:
            return None
        return 0 if weeks + self.or_weeks == 0 else weeks

    def nearest(self, gpst_s: float | None) -> float:
        """The claimed time, taking the other week if that is the one of `gpst_s`."""
        other_s = self.gpst_s + self.or_weeks * WEEK_S
        return other_s if gpst_s is not None and abs(other_s - gpst_s) < WEEK_S / 2 else self.gpst_s


def in_era(partial_s: float, near_s: float | None) -> float:
    """Resolve a time whose week has ten bits."""
    return unwrap_time(partial_s, ERA_S, FIRST_ASSUMED_WEEK * WEEK_S + ERA_S / 2 if near_s is None else near_s)


def read_date(payload: bytes) -> tuple[Claim, int]:
    """Message 1013: its time, and its count of leap seconds."""
    mjd, of_day_s, leap_s = field(payload, 24, 16), field(payload, 40, 17), field(payload, 62, 8)
    if mjd not in _PLAUSIBLE_MJD or of_day_s > DAY_S:
        raise Unusable("implausible date")
    utc_s = (mjd - GPS_EPOCH_MJD) * DAY_S + of_day_s
    return Claim(float(utc_s + leap_seconds(utc_s)), Trust.STATED), leap_s

"""Time scales. `gpst_s` is seconds of GPS time since 1980-01-06 00:00:00, everywhere in ionocast."""

from bisect import bisect_right
from datetime import datetime, timedelta

GPS_EPOCH = datetime(1980, 1, 6)
DAY_S = 86_400
WEEK_S = 604_800
GPST_MINUS_BDT_S = 14

# UTC months that began with one more second of GPST - UTC (IERS Bulletin C).
_LEAP_MONTHS = (
    (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7), (1993, 7),
    (1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1),
)  # fmt: skip


def gpst_from_calendar(moment: datetime) -> float:
    """Seconds for a naive date and time that is already on the GPS scale."""
    return (moment - GPS_EPOCH).total_seconds()


def calendar_from_gpst(gpst_s: float) -> datetime:
    return GPS_EPOCH + timedelta(seconds=gpst_s)


def format_gpst(gpst_s: float) -> str:
    """ISO 8601 on the GPS scale, with milliseconds only off the whole second: 2010-03-18T02:00:00."""
    moment = GPS_EPOCH + timedelta(milliseconds=round(gpst_s * 1000))
    return moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds")


_LEAP_UTC_S = [gpst_from_calendar(datetime(year, month, 1)) for year, month in _LEAP_MONTHS]
_LEAP_GPST_S = [utc_s + count for count, utc_s in enumerate(_LEAP_UTC_S, start=1)]


def leap_seconds(gpst_s: float) -> int:
    """GPST - UTC."""
    return bisect_right(_LEAP_GPST_S, gpst_s)


def gpst_from_utc(moment: datetime) -> float:
    """Seconds of GPS time for a naive UTC date and time."""
    utc_s = gpst_from_calendar(moment)
    return utc_s + bisect_right(_LEAP_UTC_S, utc_s)


def unwrap_time(partial_s: float, period_s: float, near_s: float) -> float:
    """The time nearest `near_s` that equals `partial_s` modulo `period_s`, such as a time of week."""
    return partial_s + period_s * round((near_s - partial_s) / period_s)

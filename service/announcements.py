"""What a pipeline must be told besides epochs, kept so that a new pipeline can be told it all again."""

from collections import OrderedDict
from collections.abc import Iterable, Iterator
from math import inf

from gnss.calibrations import CodeBias, PreciseOrbits
from gnss.ephemeris import Ephemeris, validity_s
from gnss.records import Announcement
from gnss.station import Origin, StationInfo

_EPHEMERIDES_KEPT = 2000
_ORBIT_NOTICE_S = 6 * 3600.0


class Announcements:
    """The engine keeps only a few issues per satellite, so what files hold is handed over as its time comes."""

    def __init__(self) -> None:
        self._configured: list[Announcement] = []
        self._given = 0
        self._stations: dict[tuple[str, Origin], StationInfo] = {}
        self._ephemerides: OrderedDict[Ephemeris, None] = OrderedDict()

    def configure(self, records: Iterable[Announcement]) -> None:
        self._configured, self._given = sorted(records, key=_due_s), 0

    def note(self, record: Announcement) -> None:
        """Remembers what a stream has announced, since it may be slow to say it again."""
        if isinstance(record, StationInfo):
            self._stations[record.name, record.origin] = record
        elif isinstance(record, Ephemeris):
            self._ephemerides[record] = None
            self._ephemerides.move_to_end(record)
            if len(self._ephemerides) > _EPHEMERIDES_KEPT:
                self._ephemerides.popitem(last=False)

    def start_again(self) -> list[Announcement]:
        """What the streams have said. The configured records are due once more."""
        self._given = 0
        return [*self._stations.values(), *self._ephemerides]

    def due(self, gpst_s: float) -> Iterator[Announcement]:
        while self._given < len(self._configured) and _due_s(self._configured[self._given]) <= gpst_s:
            self._given += 1
            yield self._configured[self._given - 1]


def _due_s(record: Announcement) -> float:
    if isinstance(record, Ephemeris):
        return validity_s(record)[0]
    if isinstance(record, PreciseOrbits) and len(record.gpst_s):
        return float(record.gpst_s[0]) - _ORBIT_NOTICE_S
    return record.valid_from_s if isinstance(record, CodeBias) else -inf

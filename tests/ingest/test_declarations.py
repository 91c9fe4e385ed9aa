from itertools import combinations

from filters.stations import StationBook
from gnss.station import Origin, StationInfo
from ingest.declarations import merged


def test_rovers_are_told_the_position_and_antenna_that_the_engine_takes():
    for sinex_m in (1.0, 5000.0):
        declarations = [
            StationInfo("A", (6378137.0, 0.0, 0.0), antenna="STREAMED"),
            StationInfo("A", (6378137.0, sinex_m, 0.0), antenna="SURVEYED", origin=Origin.SINEX),
            StationInfo("A", (6378137.0, 2.0, 0.0), origin=Origin.CONFIG),
        ]
        for some in (*combinations(declarations, 2), declarations):
            book = StationBook()
            for info in some:
                book.declare(info)
            ours, engines = merged("A", {info.origin: info for info in some}), book._anchor("A").info
            assert (ours.arp_ecef_m, ours.antenna) == (engines.arp_ecef_m, engines.antenna)

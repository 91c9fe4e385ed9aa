"""Accuracy on recorded data, beyond the acceptance cases.

python -m benchmarks.recorded CORPUS [tec] [broadcast] [starts]
"""

import csv
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from filters.solution import Solution
from formats.ionex import read_ionex
from formats.text import read_lines
from formats.unpack import sources_in
from gnss.arrays import Floats
from gnss.calibrations import CodeBias
from gnss.constants import SPEED_OF_LIGHT_M_S
from gnss.epoch import NetworkEpoch
from gnss.frames import geodetic_from_ecef
from gnss.records import Announcement
from gnss.satellites import sat_name
from gnss.time import gpst_from_calendar
from ingest.recordings import Recording
from products.biases import DifferentialBias
from service.pipeline import Pipeline

WRONG_TECU = 0.15


def records(folder: Path, *patterns: str) -> Iterator[NetworkEpoch | Announcement]:
    return Recording([path for pattern in patterns for path in sorted(folder.glob(pattern))]).records()


@dataclass(frozen=True)
class Overhead:
    """Each half hour after the first hour: vertical TEC over each station, and all slant TEC."""

    gpst_s: Floats
    lat_deg: Floats
    lon_deg: Floats
    vtec_tecu: Floats
    sigma_tecu: Floats
    stec_tecu: Floats
    biases: tuple[DifferentialBias, ...]

    @classmethod
    def of(cls, stream: Iterable[NetworkEpoch | Announcement], hours: float = 48.0) -> "Overhead":
        pipeline, samples, slants, biases = Pipeline(), [], [], ()
        for step, (solution, model) in enumerate(islice(pipeline.run(stream), round(hours * 120))):
            if model and step >= 120 and step % 60 == 59:
                lat_rad, lon_rad, _ = geodetic_from_ecef(solution.stations.ecef_m)
                vertical = pipeline.engine.network.tomography.vertical_tecu(lat_rad, lon_rad)
                samples.append([np.full(len(lat_rad), solution.gpst_s), *np.degrees([lat_rad, lon_rad]), *vertical])
                slants.append(solution.slants.stec_tecu)
                biases = pipeline.products(model).biases
        return cls(*np.hstack(samples), np.concatenate(slants), biases)

    def against_map(self, ionex: Path) -> tuple[Floats, tuple[CodeBias, ...]]:
        maps = read_ionex(read_lines(sources_in(ionex)[0], Counter()), Counter())
        return self.vtec_tecu - maps.vtec_tecu(self.gpst_s, self.lat_deg, self.lon_deg), maps.biases


def fixes(folder: Path, solutions: Iterable[Solution]) -> tuple[int, int, int]:
    """How many of the reference's double differences at these epochs there are, are fixed, and are fixed wrongly."""
    reference = defaultdict(list)
    with (folder / "reference" / "dd_stec.csv").open(newline="") as file:
        for row in csv.DictReader(file):
            reference[gpst_from_calendar(datetime.fromisoformat(row["gpst"]))].append(row)
    count = fixed = wrong = 0
    for solution in solutions:
        if solution.gpst_s in reference:
            rows, names = solution.slants.take(solution.slants.fixed), solution.stations.name
            keys = zip((names[one] for one in rows.station), map(sat_name, rows.sat), strict=True)
            stec_tecu = dict(zip(keys, rows.stec_tecu, strict=True))
            for row in reference[solution.gpst_s]:
                four = [stec_tecu.get((row[a], row[b]), np.nan) for a in ("station", "base") for b in ("sat", "pivot")]
                error_tecu = np.dot(four, [1, -1, -1, 1]) - float(row["dd_stec_tecu"])
                count, fixed, wrong = count + 1, fixed + np.isfinite(error_tecu), wrong + (abs(error_tecu) > WRONG_TECU)
    return count, fixed, wrong


def _print_fixes(label: str, count: int, fixed: int, wrong: int) -> None:
    print(f"{label}: {count} double differences, fixed {fixed / count:.1%}, wrong {wrong}", flush=True)


def tec(corpus: Path) -> None:
    for name, patterns, ionex in (
        ("storm-2015", ("BOR*", "brdm*"), "igsg0760.15i.gz"),
        ("europe-2010", ("*d.gz", "*.sp3.gz"), "igsg0020.10i.gz"),
    ):
        ours = Overhead.of(records(corpus / name, *patterns))
        error_tecu, theirs = ours.against_map(corpus / name / ionex)
        print(
            f"{name}: vertical TEC minus the IGS map, mean {np.nanmean(error_tecu):.1f}, "
            f"rms {np.sqrt(np.nanmean(error_tecu**2)):.1f} TECU"
        )
        their_ns = {sat_name(one.sat): one.bias_m / SPEED_OF_LIGHT_M_S * 1e9 for one in theirs}
        if errors_ns := [
            b.bias_ns - their_ns[b.owner] for b in ours.biases if b.is_satellite and b.codes == ("C1W", "C2W")
        ]:
            print(f"{name}: {len(errors_ns)} P1-P2 biases minus the IGS ones, scatter {np.std(errors_ns):.2f} ns")


def broadcast(corpus: Path) -> None:
    stream = records(corpus / "wide-2016", "*o.Z", "*.ssc.gz", "*p.gz")
    solutions = (solution for solution, _ in Pipeline().run(stream))
    _print_fixes("wide-2016 on one station's broadcast orbits", *fixes(corpus / "wide-2016", solutions))


def starts(corpus: Path) -> None:
    """A cold start every four hours: wrong fixes are likeliest while coordinates and orbits are still weak."""

    def restarted(stream: Iterable[NetworkEpoch | Announcement]) -> Iterator[Solution]:
        announced: list[Announcement] = []
        pipeline, slot = Pipeline(), np.nan
        for record in stream:
            if not isinstance(record, NetworkEpoch):
                announced.append(record)
            elif record.gpst_s // 14_400 != slot:
                pipeline, slot = Pipeline(), record.gpst_s // 14_400
                for earlier in announced:
                    pipeline.add(earlier)
            yield from (solution for solution, _ in pipeline.run([record]))

    for name, patterns in (
        ("catalonia-2010", ("*.gz",)),
        ("europe-2010", ("*d.gz", "*.sp3.gz")),
        ("wide-2016", ("*o.Z", "gbm*", "*.ssc.gz", "*p.gz")),
    ):
        _print_fixes(f"{name}, six cold starts", *fixes(corpus / name, restarted(records(corpus / name, *patterns))))


def main() -> None:
    parts = {part.__name__: part for part in (tec, broadcast, starts)}
    with threadpool_limits(1):
        for name in sys.argv[2:] or parts:
            parts[name](Path(sys.argv[1]))


if __name__ == "__main__":
    main()

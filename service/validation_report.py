"""The table and plots of `ionocast validate`."""

from collections.abc import Iterator, Mapping
from dataclasses import astuple, dataclass, fields
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gnss.arrays import Floats, Records
from gnss.time import format_gpst
from service.process_outputs import OutputFolder, as_text

ENOUGH_TECU = 0.25
"""An error below this lets a rover fix both its integers at once."""
_METHODS = {"none": ("no correction", "#999999"), "plane": ("plane", "#E69F00"), "ours": ("ionocast", "#0072B2")}


@dataclass(frozen=True)
class Score:
    station: str
    method: str
    base_km: float
    outside_km: float
    samples: int
    answered: float
    """The share of the samples that the method gave a value for."""
    rms_tecu: float
    """Over the samples that every method answered, unless the plane answered none. So is the next."""
    within_quarter_tecu: float
    within_two_sigma: float


def _mean(values: Floats) -> float:
    return float(np.mean(values)) if len(values) else np.nan


def _common(rows: Records) -> Records:
    rows = rows[np.isfinite(rows["ours"])]
    has_plane = np.isfinite(rows["plane"])
    common: Records = rows[has_plane] if has_plane.any() else rows
    return common


def score(samples: Mapping[str, Records]) -> list[Score]:
    scores = []
    for station, rows in samples.items():
        common, ours = _common(rows), rows[np.isfinite(rows["ours"])]
        for key, (method, _) in _METHODS.items():
            errors = common[key][np.isfinite(common[key])]
            scores.append(
                Score(
                    station, method, _mean(rows["base_km"]), _mean(rows["outside_km"]), len(rows),
                    _mean(np.isfinite(rows[key])), _mean(errors**2) ** 0.5, _mean(np.abs(errors) < ENOUGH_TECU),
                    _mean(np.abs(ours["ours"]) < 2 * ours["sigma"]) if key == "ours" else np.nan,
                )
            )  # fmt: skip
    return scores


def report_lines(samples: Mapping[str, Records]) -> Iterator[str]:
    def cell(value: float, form: str, width: int) -> str:
        return ("-" if value != value else format(value, form)).rjust(width)

    yield f"station  base km  outside km  samples  method         answered  RMS TECU  < {ENOUGH_TECU} TECU  < 2 sigma"
    for one in score(samples):
        place = f"{one.station:8}{cell(one.base_km, '.0f', 8)}{cell(one.outside_km, '.0f', 12)}{one.samples:9}"
        yield (
            f"{place if one.method == _METHODS['none'][0] else '':37}  {one.method:13}{cell(one.answered, '.0%', 10)}"
            f"{cell(one.rms_tecu, '.3f', 10)}{cell(one.within_quarter_tecu, '.1%', 13)}"
            f"{cell(one.within_two_sigma, '.1%', 11)}"
        )
    yield f"A network is dense enough where the stations inside it are nearly always within {ENOUGH_TECU} TECU."


def write_report(samples: Mapping[str, Records], out: Path) -> list[str]:
    """Returns the names of the files written."""
    scores = score(samples)
    with OutputFolder(out) as folder:
        table = folder.table("validation.csv", " ".join(one.name for one in fields(Score)))
        for station, *rest in map(astuple, scores):
            cells = ("" if one != one else round(one, 4) if isinstance(one, float) else one for one in rest)
            table.writerow([as_text(station), *cells])
        figure = Figure(figsize=(max(11.0, 0.5 * len(samples)), 8), layout="constrained")
        axes = figure.subplot_mosaic([["stations", "stations"], ["time", "spread"]])
        _plot_stations(axes["stations"], scores)
        pooled = np.concatenate([_common(rows) for rows in samples.values()])
        _plot_time(axes["time"], pooled)
        _plot_spread(axes["spread"], pooled)
        figure.suptitle("Error of double-differenced slant TEC at each station, when the network does not see it")
        figure.savefig(folder.binary("validation.png"), format="png", dpi=110)
    return folder.names


def _plot_stations(axes: Axes, scores: list[Score]) -> None:
    for place, (method, colour) in enumerate(_METHODS.values()):
        rms_tecu = [one.rms_tecu for one in scores if one.method == method]
        axes.bar(np.arange(len(rms_tecu)) + 0.27 * (place - 1), rms_tecu, 0.27, label=method, color=colour)
    labels = [
        f"{one.station}\n{one.base_km:.0f} km from base\n{one.outside_km:.0f} km outside"
        if one.samples
        else one.station
        for one in scores[:: len(_METHODS)]
    ]
    axes.set_xticks(range(len(labels)), labels, parse_math=False, fontsize=9 if len(labels) < 9 else 5)
    axes.axhline(ENOUGH_TECU, color="black", linewidth=0.8, linestyle=":", label="enough to fix at once")
    axes.set_ylabel("RMS error, TECU")
    axes.legend()


def _plot_time(axes: Axes, rows: Records) -> None:
    start_s = rows["gpst_s"].min() // 3600 * 3600
    hours, slot = np.unique((rows["gpst_s"] - start_s) // 1800 / 2 + 0.25, return_inverse=True)
    for key, colour, style in [
        *((key, colour, "-") for key, (_, colour) in _METHODS.items()),
        ("sigma", "#0072B2", ":"),
    ]:
        rms_tecu = np.sqrt(np.bincount(slot, rows[key] ** 2) / np.bincount(slot))
        axes.plot(hours, rms_tecu, style, color=colour, label="ionocast's own sigma" if key == "sigma" else None)
    axes.set(xlabel=f"hours from {format_gpst(start_s)} GPST", ylabel="RMS error of all stations, TECU", ylim=(0, None))
    axes.legend()


def _plot_spread(axes: Axes, rows: Records) -> None:
    for key, (_, colour) in _METHODS.items():
        axes.plot(np.sort(np.abs(rows[key])), np.linspace(0, 100, len(rows)), color=colour)
    axes.axvline(ENOUGH_TECU, color="black", linewidth=0.8, linestyle=":")
    limit_tecu = max(float(np.percentile(np.abs(rows["none"]), 98)), 2 * ENOUGH_TECU)
    axes.set(xlabel="error, TECU", ylabel="share of errors that are smaller, %", xlim=(0, limit_tecu), ylim=(0, 100))

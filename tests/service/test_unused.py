from dataclasses import replace

import pytest

from api.answers import Answers
from api.models import Status
from api.reports import EpochReport
from api.state import LiveState
from gnss.epoch import NetworkEpoch
from gnss.signals import band_of
from gnss.station import StationInfo
from service import unused
from service.pipeline import Pipeline
from tests.service.small_network import NAMES, records


def observe(without=(), rows_of_first=lambda rows: rows):
    pipeline, (*announced, epoch) = Pipeline(), records(0)
    for record in announced:
        if ("positions" if isinstance(record, StationInfo) else "orbits") not in without:
            pipeline.add(record)
    first, *others = epoch.stations
    epoch = NetworkEpoch(epoch.gpst_s, (replace(first, observations=rows_of_first(first.observations)), *others))
    return unused.unused_stations(epoch, pipeline.observe(epoch).rays)


@pytest.mark.parametrize(
    ("fault", "reasons"),
    [
        ({}, {}),
        ({"without": ["positions"]}, {}),
        ({"without": ["orbits"]}, dict.fromkeys(NAMES, unused.NO_ORBITS)),
        ({"rows_of_first": lambda rows: rows[band_of(rows["signal"]) == 1]}, {"SIM1": unused.ONE_FREQUENCY}),
        (
            {"without": ["positions"], "rows_of_first": lambda rows: rows[rows["sat"] == rows["sat"][0]]},
            {"SIM1": unused.NO_POSITION},
        ),
    ],
)
def test_each_cause_is_told_apart(fault, reasons):
    assert observe(**fault) == reasons


def test_the_status_and_the_stations_give_the_cause():
    answers = Answers(LiveState([StationInfo(name) for name in NAMES]))
    assert Status.model_validate_json(answers.status()).detail.endswith("5 connecting")
    answers.state.take(EpochReport(1e9, unused=observe(["orbits"])))
    status = Status.model_validate_json(answers.status())
    assert status.state == "warming_up" and f"at SIM1, SIM2, SIM3 and 2 more, {unused.NO_ORBITS}" in status.detail
    assert answers.stations().count(unused.NO_ORBITS) == len(NAMES)

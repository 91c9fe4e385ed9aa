"""Arcs and engine joined. The live solver, file processing and the tests all drive this one object."""

from collections.abc import Iterable, Iterator

from filters.engine import Engine, Observed
from filters.model import Model
from filters.settings import EngineSettings
from filters.solution import Solution
from gnss.calibrations import CodeBias
from gnss.epoch import NetworkEpoch
from gnss.records import Announcement
from ingest.arcs import ArcTracker
from products.biases import code_biases
from products.grid import tec_grid
from products.step import StepProducts


class Pipeline:
    """Epochs must come in rising time. `step` and `products` may run on another thread, one call at a time."""

    def __init__(self, settings: EngineSettings | None = None) -> None:
        self._tracker = ArcTracker()
        self.engine = Engine(settings or EngineSettings())

    def add(self, record: Announcement) -> None:
        if isinstance(record, CodeBias):
            self._tracker.add(record)
        else:
            self.engine.add(record)

    def observe(self, epoch: NetworkEpoch) -> Observed:
        return self.engine.observe(self._tracker.track(epoch))

    def step(self, observed: Observed) -> Model:
        """Run the filters on an epoch whose `step_due` is set."""
        return self.engine.step(observed.rays)

    def products(self, model: Model) -> StepProducts:
        """Of the step that has just returned `model`."""
        tomography = self.engine.network.tomography
        grid = tec_grid(tomography, model.stations.ecef_m, model.gpst_s)
        return StepProducts(model.gpst_s, grid, code_biases(tomography, model.stations.name), model.alarms)

    def solve(self, observed: Observed) -> Solution | None:
        return self.engine.solve(observed.rays)

    def run(self, records: Iterable[NetworkEpoch | Announcement]) -> Iterator[tuple[Solution, Model | None]]:
        """Each epoch's solution in turn, with the model if the filters stepped at it."""
        for record in records:
            if isinstance(record, NetworkEpoch):
                observed = self.observe(record)
                model = self.step(observed) if observed.step_due else None
                if (solution := self.solve(observed)) is not None:
                    yield solution, model
            else:
                self.add(record)

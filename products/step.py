"""What is published once per filter step."""

from dataclasses import dataclass

from filters.alarms import Alarm
from products.biases import DifferentialBias
from products.grid import TecGrid


@dataclass(frozen=True)
class StepProducts:
    gpst_s: float
    grid: TecGrid
    biases: tuple[DifferentialBias, ...]
    alarms: tuple[Alarm, ...]

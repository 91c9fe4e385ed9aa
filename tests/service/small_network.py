"""A small simulated network that is quick to solve, and its results, made once per process."""

from dataclasses import replace
from functools import cache

from gnss.satellites import System
from service.pipeline import Pipeline
from simulator import Simulator, grid_scenario

SCENARIO = replace(grid_scenario(5, 60.0, 48.0, 16.0), systems=(System.GPS,))
NAMES = [site.name for site in SCENARIO.sites]


@cache
def simulator():
    return Simulator(SCENARIO)


def records(*seconds):
    return list(simulator().records(SCENARIO.start_gpst_s + second for second in seconds))


@cache
def solved():
    """The first solution, which has no fixes, then one after an hour and that step's products."""
    pipeline = Pipeline()
    results = list(pipeline.run(records(*range(0, 3600, 30))))
    return results[0][0], results[-1][0], pipeline.products(results[-1][1])

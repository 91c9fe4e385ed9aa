import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from filters.graph import Graph
from gnss.satellites import SAT_LIMIT

links = st.sets(st.tuples(st.integers(0, 4), st.sampled_from([1, 2, 3, 4, 201, 202, 203])), min_size=1).map(
    lambda pairs: np.array(sorted(station * SAT_LIMIT + sat for station, sat in pairs))
)


def incidence(graph):
    return np.eye(len(graph.nodes))[graph.ends].sum(axis=0)


@given(links, st.randoms())
def test_the_cycles_cancel_every_clock_and_are_all_there_are(link, random):
    graph = Graph(link)
    forest = graph.forest(np.array(random.sample(range(len(link)), len(link))))
    cycles = forest.cycles(np.flatnonzero(~forest.tree)).toarray()
    assert not (cycles @ incidence(graph)).any()
    assert len(cycles) == len(link) - np.linalg.matrix_rank(incidence(graph))


@given(links)
def test_an_edge_is_in_a_cycle_unless_it_is_a_bridge(link):
    graph = Graph(link)
    rank = np.linalg.matrix_rank(incidence(graph))
    redundant = [
        len(link) > 1 and np.linalg.matrix_rank(np.delete(incidence(graph), e, 0)) == rank for e in range(len(link))
    ]
    assert graph.forest(np.arange(len(link))).in_a_cycle(np.ones(len(link), bool)).tolist() == redundant


@given(links, st.integers(0, 99))
def test_clocks_of_a_millisecond_come_off_to_a_micrometre(link, seed):
    graph, random = Graph(link), np.random.default_rng(seed)
    clocks_m = incidence(graph) @ random.normal(0, 3e5, len(graph.nodes))
    assert np.abs(graph.detrend(clocks_m, random.uniform(1e2, 1e4, len(link)))).max() < 1e-6


def test_each_constellation_has_its_own_largest_block():
    pairs = [(0, 1), (0, 2), (0, 201), (1, 1), (1, 2), (2, 3), (3, 3)]
    graph = Graph(np.array([station * SAT_LIMIT + sat for station, sat in pairs]))
    assert graph.largest_blocks().tolist() == [True] * 5 + [False] * 2

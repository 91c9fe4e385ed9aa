import numpy as np
import pytest

from filters.decorrelation import bootstrap, decorrelate, promising
from filters.integers import estimate_integers
from filters.widelane import Evidence
from gnss.combinations import geometry_free_m_per_cycle, ionosphere_free_m_per_cycle

GPS_HZ = np.array([1575.42e6, 1227.60e6])
PER_CYCLE = np.array([0.0, 1.0]), ionosphere_free_m_per_cycle(GPS_HZ), geometry_free_m_per_cycle(GPS_HZ)


def evidence_of(true, sigmas, errors):
    return [
        Evidence(true @ per_cycle + error, np.full(len(true), sigma**2), np.tile(per_cycle, (len(true), 1)))
        for per_cycle, sigma, error in zip(PER_CYCLE, sigmas, errors, strict=True)
    ]


def test_the_stated_failure_rate_is_the_true_one():
    random, sigmas = np.random.default_rng(1), (0.3, 0.02, 0.3)
    true = random.integers(-50, 50, (40_000, 2)).astype(float)
    estimate = estimate_integers(evidence_of(true, sigmas, [random.normal(0, s, len(true)) for s in sigmas]))
    wrong = (estimate.best != true).any(axis=1)
    assert wrong.sum() == pytest.approx(estimate.failure.sum(), rel=0.1)
    assert 10 < (confident := estimate.failure < 1e-2).sum() < len(true)
    assert wrong[confident].mean() < 1e-2


def test_the_ionosphere_gives_the_wide_lane_where_the_code_cannot():
    estimate = estimate_integers(evidence_of(np.array([[3.0, -2.0]]), (3.0, 0.01, 0.05), (1.7, 0.005, 0.03)))
    assert estimate.best.tolist() == [[3.0, -2.0]]
    assert estimate.failure[0] < 1e-6


def test_three_biases_that_disagree_are_noticed():
    estimate = estimate_integers(evidence_of(np.zeros((1, 2)), (0.1, 0.01, 0.03), (1.0, 0.0, 0.0)))
    assert estimate.disagreement[0] > 25


def poorly_placed(random, count=10):
    """The covariance of narrow lanes that share an error of coordinates of two cycles."""
    toward = random.normal(size=(count, 3))
    return 4.0 * toward @ toward.T / 3 + 0.02**2 * np.eye(count)


def test_decorrelation_keeps_whole_numbers_whole():
    combinations = decorrelate(poorly_placed(np.random.default_rng(2)))
    assert (combinations == np.round(combinations)).all()
    assert abs(np.linalg.det(combinations)) == pytest.approx(1.0)


def test_together_they_are_fixed_where_none_could_be_alone():
    random, fixed = np.random.default_rng(3), 0
    for _ in range(40):
        covariance, true = poorly_placed(random), random.integers(-9, 9, 10)
        assert len(promising(covariance)) == 10
        mean, variance = bootstrap(random.multivariate_normal(true, covariance), covariance, 1e-5)
        sure = variance < 0.1**2
        assert (np.abs(mean - true) < 4 * np.sqrt(variance))[sure].all()
        fixed += sure.all()
    assert fixed >= 25


def test_nothing_is_promising_without_redundancy():
    assert not len(promising(poorly_placed(np.random.default_rng(4), 4)))

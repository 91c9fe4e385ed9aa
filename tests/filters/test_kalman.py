import numpy as np
import pytest
from filterpy import kalman as oracle

from filters.kalman import KalmanFilter, sparse_rows


def filled(size, random):
    kalman = KalmanFilter()
    slots = kalman.add(range(size), random.normal(size=size), 0.0)
    root = random.normal(size=(size, size))
    kalman.diffuse(slots, root @ root.T / size + np.eye(size))
    return kalman, slots


@pytest.mark.parametrize("per_row", [3, 60], ids=["sparse", "crowded"])
def test_a_large_update_equals_filterpys(per_row):
    random = np.random.default_rng(1)
    kalman, slots = filled(700, random)
    design = sparse_rows(random.choice(slots, (120, per_row)), random.normal(size=(120, per_row)), len(kalman.mean))
    measured, variance = random.normal(size=120), random.uniform(0.01, 1, 120)
    mean, covariance = oracle.update(kalman.mean, kalman.covariance, measured, np.diag(variance), design.toarray())
    expected_variance = np.diag(design @ covariance @ design.T.toarray())

    kalman.update(design, measured, variance)

    np.testing.assert_allclose(kalman.mean, mean, atol=1e-9)
    np.testing.assert_allclose(kalman.covariance, covariance, atol=1e-9)
    np.testing.assert_allclose(kalman.variance_of(design), expected_variance, atol=1e-8)


def test_time_updates_equal_filterpys():
    random = np.random.default_rng(2)
    kalman, slots = filled(20, random)
    size = len(kalman.mean)
    mixing = sparse_rows(random.choice(slots, (size, 2)), random.normal(size=(size, 2)), size)
    decay, noise = np.ones(size), np.zeros(size)
    decay[slots[:5]], noise[slots[:5]] = 0.6, 0.64
    mean, covariance = oracle.predict(kalman.mean, kalman.covariance, np.diag(decay), np.diag(noise))
    mean, covariance = oracle.predict(mean, covariance, mixing.toarray(), np.zeros((size, size)))

    kalman.relax(slots[:5], 0.6)
    kalman.transform(mixing)

    np.testing.assert_allclose(kalman.mean, mean, atol=1e-12)
    np.testing.assert_allclose(kalman.covariance, covariance, atol=1e-12)


def test_a_reused_slot_remembers_nothing_and_the_filter_does_not_grow():
    kalman, _ = filled(10, np.random.default_rng(3))
    size = len(kalman.mean)
    for key in range(100):
        kalman.drop([key])
        (slot,) = kalman.add([key + 10], 7.0, 4.0)
    assert (len(kalman), len(kalman.mean), kalman.mean[slot]) == (10, size, 7.0)
    assert np.abs(kalman.covariance[slot]).sum() == 4.0


def test_a_coupled_state_follows_its_sources():
    kalman = KalmanFilter()
    sources = kalman.add(["a", "b"], np.array([1.0, 2.0]), np.array([4.0, 9.0]))
    slots = kalman.add(["c"], 0.5, 1.0)
    kalman.couple(slots, sources, np.array([[1.0, -2.0]]))
    assert kalman.mean[slots[0]] == -2.5
    assert kalman.covariance[slots[0], [*sources, *slots]].tolist() == [4.0, -18.0, 41.0]


def test_a_wild_measurement_hardly_counts_in_a_robust_update():
    kalman = KalmanFilter()
    slots = kalman.add(["x"], 0.0, 100.0)
    design = sparse_rows(np.tile(slots, (30, 1)), np.ones((30, 1)), len(kalman.mean))
    sigmas = kalman.update_robustly(design, np.append(np.full(29, 3.0), 60.0), np.ones(30), 5.0)
    assert kalman.mean[slots[0]] == pytest.approx(3.0, abs=0.01)
    assert sigmas.argmax() == 29

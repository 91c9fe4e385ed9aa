"""Chance without state: every draw is a function of its keys, so calls in any order agree."""

from hashlib import blake2b

import numpy as np
from numpy.typing import ArrayLike

from gnss.arrays import Floats, Ints


def key_of(seed: int, *labels: str | int) -> int:
    text = "/".join(str(part) for part in (seed, *labels))
    return int.from_bytes(blake2b(text.encode(), digest_size=8).digest(), "little") >> 1


def generator(seed: int, *labels: str | int) -> np.random.Generator:
    return np.random.default_rng(key_of(seed, *labels))


def mix(keys: Ints, *more: ArrayLike) -> Ints:
    """New keys from an array of keys and integers that broadcast with it, by the SplitMix64 finaliser."""
    state = keys.astype(np.uint64)
    for part in more:
        state = state + np.uint64(0x9E3779B97F4A7C15) + np.asarray(part, dtype=np.int64).astype(np.uint64)
        state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        state ^= state >> np.uint64(31)
    return state


def uniform(keys: Ints, *more: ArrayLike) -> Floats:
    """Between 0 and 1, and never either."""
    draws: Floats = ((mix(keys, *more) >> 12) + 0.5) / 2.0**52
    return draws


def normal(keys: Ints, *more: ArrayLike) -> Floats:
    mixed = mix(keys, *more)
    draws: Floats = np.sqrt(-2 * np.log(uniform(mixed, 1))) * np.cos(2 * np.pi * uniform(mixed, 2))
    return draws


class Wander:
    """Smooth, bounded series of the given shape: one sinusoid near each period, with about the RMS given for it."""

    def __init__(self, rng: np.random.Generator, shape: tuple[int, ...], period_s: ArrayLike, rms: ArrayLike) -> None:
        size = (*shape, np.size(period_s))
        self._rate_rad_s = 2 * np.pi / np.asarray(period_s) * rng.uniform(0.7, 1.4, size)
        self._phase_rad = rng.uniform(0, 2 * np.pi, size)
        self._amplitude = np.sqrt(2) * np.asarray(rms)

    def at(self, gpst_s: float) -> Floats:
        values: Floats = (self._amplitude * np.sin(self._rate_rad_s * gpst_s + self._phase_rad)).sum(-1)
        return values


class Ripples:
    """A field of unit RMS made of travelling plane waves, whose wave vectors are (waves, dimensions)."""

    def __init__(self, rng: np.random.Generator, wave_vectors: Floats, rate_rad_s: Floats, weights: Floats) -> None:
        self._wave_vectors = np.ascontiguousarray(wave_vectors.T, dtype=np.float32)
        self._rate_rad_s = rate_rad_s
        self._phase_rad = rng.uniform(0, 2 * np.pi, len(weights))
        self._amplitude = (weights * np.sqrt(2 / (weights @ weights))).astype(np.float32)

    @classmethod
    def turbulent(
        cls, rng: np.random.Generator, wavelength: Floats, slope: float, drift_per_s: Floats | float
    ) -> "Ripples":
        """Waves in every direction of space, with amplitudes that grow as wavelength to the power `slope`."""
        heading = rng.normal(size=(len(wavelength), 3))
        wave_vectors = heading * (2 * np.pi / wavelength / np.linalg.norm(heading, axis=1))[:, None]
        rate_rad_s = 2 * np.pi / wavelength * drift_per_s * rng.uniform(0.5, 1.5, len(wavelength))
        return cls(rng, wave_vectors, rate_rad_s, wavelength**slope)

    def at(self, points: Floats, gpst_s: float) -> Floats:
        # Single precision is several times quicker, and leaves an error of 0.001 of the RMS at worst.
        angle_rad = points.reshape(-1, points.shape[-1]).astype(np.float32) @ self._wave_vectors
        angle_rad += ((self._phase_rad - self._rate_rad_s * gpst_s) % (2 * np.pi)).astype(np.float32)
        values: Floats = (np.sin(angle_rad, out=angle_rad) @ self._amplitude).reshape(points.shape[:-1])
        return values

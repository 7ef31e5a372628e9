"""COCO's instances: its random numbers, and the optima, rotations and peaks that it draws from them."""

import math

import numpy as np

from jde.benchmarks._transforms import scales

_MODULUS = 2**31 - 1


def uniform(seed: int, count: int) -> np.ndarray:
    """Park and Miller's minimal generator behind a Bays-Durham shuffle of 32 slots."""
    states = [seed]
    for _ in range(40 + count):
        states.append(16807 * states[-1] % _MODULUS)
    slots = states[40:8:-1]
    drawn = [slots[0]]
    for state in states[41:]:
        slot = drawn[-1] // (2**26 + 1)
        drawn.append(slots[slot])
        slots[slot] = state
    return np.array(drawn[1:]) / _MODULUS


def normal(seed: int, count: int) -> np.ndarray:
    """Box and Muller's transform."""
    radius, angle = uniform(seed, 2 * count).reshape(2, count)
    return np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)


def optimum(seed: int) -> np.float64:
    """f*: a Cauchy number of scale 100, rounded to two decimals and clipped to [-1000, 1000]."""
    cauchy = 1e4 * normal(seed, 1)[0] / normal(seed + 1, 1)[0]
    return np.clip(math.floor(cauchy + 0.5) / 100, -1000, 1000)


def location(seed: int, dim: int) -> np.ndarray:
    """A point on a grid in [-4, 4]^dim, with no coordinate at 0."""
    point = 8 * np.floor(1e4 * uniform(seed, dim)) / 1e4 - 4
    return np.where(point == 0, -1e-5, point)


def rotation(seed: int, dim: int) -> np.ndarray:
    """A normal matrix whose columns Gram and Schmidt's process has made orthonormal."""
    columns = normal(seed, dim * dim).reshape(dim, dim)
    for i, current in enumerate(columns):
        current /= np.linalg.norm(current)
        columns[i + 1 :] -= np.outer(columns[i + 1 :] @ current, current)
    return columns.T


class Instance:
    """The draws of one instance, in the notation of the BBOB definitions."""

    def __init__(self, seed: int, dim: int) -> None:
        self.seed, self.dim = seed, dim
        self.location = location(seed, dim)
        self.r = rotation(seed + 10**6, dim)
        self.q = rotation(seed, dim)

    def scales(self, condition: float) -> np.ndarray:
        """Lambda^condition."""
        return np.diag(scales(condition, self.dim))

    def mixing(self, condition: float) -> np.ndarray:
        """R Lambda^condition Q."""
        return self.r @ self.scales(condition) @ self.q

    def peaks(self, count: int, reach: float, first_condition: float) -> tuple[np.ndarray, np.ndarray]:
        """The centres and the axes' weights, both (count, D), of Gallagher's peaks. The first is highest."""
        centres = 2 * reach * uniform(self.seed, count * self.dim).reshape(count, self.dim) - reach
        centres[0] *= 0.8
        conditions = np.append(first_condition, 1000 ** _shuffled_steps(self.seed, count - 1))
        exponents = np.stack([_shuffled_steps(self.seed + 1000 * k, self.dim) for k in range(count)])
        return centres, conditions[:, None] ** (exponents - 0.5)


def _shuffled_steps(seed: int, count: int) -> np.ndarray:
    return np.argsort(uniform(seed, count)) / (count - 1)

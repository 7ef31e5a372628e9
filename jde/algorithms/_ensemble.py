"""What MPEDE and AMPEDE share: three strategies, each with a group of members, and a reward."""

import jax.numpy as jnp
from jax import Array

from jde.core.algorithm import Algorithm
from jde.core.arrays import order
from jde.core.options import real, size
from jde.core.population import Population
from jde.core.random import Random


class Ensemble(Algorithm):
    """Each strategy has `indicator_share` of the members, and the rewarded one has the rest as well."""

    population_size: int = size(250, minimum=4)
    indicator_share: float = real(0.2, high=1 / 3, static=True)
    review_period: int = size(20)
    learning_rate: float = real(0.1, high=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._indicator_size < 4:
            raise ValueError(
                f"{self._name()}'s population_size of {self.population_size} gives groups of "
                f"{self._indicator_size} members, and a strategy needs 4. Raise it, or indicator_share."
            )

    def first_size(self, dim: int) -> int:
        return self.population_size

    @property
    def _indicator_size(self) -> int:
        return min(round(self.indicator_share * self.population_size), self.population_size // 3)

    def _groups(self, rewarded: Array) -> tuple[Array, Array]:
        """The first row and the size of each strategy's group."""
        strategies, reward = jnp.arange(3, dtype=jnp.int32), self.population_size - 3 * self._indicator_size
        return (
            strategies * self._indicator_size + reward * (strategies > rewarded).astype(jnp.int32),
            self._indicator_size + reward * (strategies == rewarded).astype(jnp.int32),
        )


def shuffled(random: Random, population: Population) -> Population:
    return population.gather(order(random.uniform((len(population),))))

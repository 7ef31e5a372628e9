"""Fits two damped waves to noisy data. Every wrong pair of frequencies is a local minimum."""

import jax
import jax.numpy as jnp

import jde

Parameters = dict[str, jax.Array]
TRUTH = {"amplitude": jnp.array([1.0, 0.6]), "frequency": jnp.array([3.1, 7.7]), "decay": jnp.array(0.2)}


def model(parameters: Parameters, times: jax.Array) -> jax.Array:
    waves = jnp.sin(times[:, None] * parameters["frequency"]) @ parameters["amplitude"]
    return jnp.exp(-parameters["decay"] * times) * waves


def loss(parameters: Parameters, times: jax.Array, data: jax.Array) -> jax.Array:
    return jnp.mean((model(parameters, times) - data) ** 2)


def in_order(parameters: Parameters, *_: jax.Array) -> jax.Array:
    """At most 0 if the slower wave comes first, which makes the answer unique."""
    return parameters["frequency"][0] - parameters["frequency"][1]


def main() -> jde.Result:
    times = jnp.linspace(0, 10, 200)
    data = model(TRUTH, times) + 0.02 * jax.random.normal(jax.random.key(1), times.shape)
    bounds = jde.Bounds(
        lower={"amplitude": [0, 0], "frequency": [0.1, 0.1], "decay": 0},
        upper={"amplitude": [2, 2], "frequency": [20, 20], "decay": 1},
    )
    return jde.minimize(loss, bounds, args=(times, data), constraints=in_order, polish=True)


if __name__ == "__main__":
    print(main())

"""Tunes an optax training loop. Each generation trains all its candidates at once, under `vmap`."""

import jax
import jax.numpy as jnp
import optax

import jde

Tree = dict[str, jax.Array]
X = jnp.linspace(-2, 2, 48)[:, None]
TRAIN, VALIDATE = X[::2], X[1::2]


def error(weights: Tree, x: jax.Array) -> jax.Array:
    prediction = jnp.tanh(x @ weights["in"] + weights["bias"]) @ weights["out"]
    return jnp.mean((prediction - jnp.sin(3 * x)) ** 2)


def validation_error(settings: Tree, key: jax.Array) -> jax.Array:
    """Trains for 200 steps. A run that diverges gives NaN, which ranks last."""
    optimizer = optax.sgd(10 ** settings["log_rate"], momentum=settings["momentum"])
    first = jax.random.normal(key, (3, 12))
    weights = {"in": first[:1], "bias": first[1], "out": 0.1 * first[2, :, None]}

    def step(carry: tuple[Tree, optax.OptState], _: None) -> tuple[tuple[Tree, optax.OptState], None]:
        weights, state = carry
        updates, state = optimizer.update(jax.grad(error)(weights, TRAIN), state)
        return (optax.apply_updates(weights, updates), state), None

    (weights, _), _ = jax.lax.scan(step, (weights, optimizer.init(weights)), length=200)
    return error(weights, VALIDATE)


def tune(key: jax.Array) -> jde.Result:
    search_key, weights_key = jax.random.split(key)
    bounds = jde.Bounds({"log_rate": -4, "momentum": 0}, {"log_rate": 1, "momentum": 0.99})
    return jde.minimize(validation_error, bounds, key=search_key, max_evals=300, args=(weights_key,))


def main() -> jde.Result:
    """Three independent searches, again under `vmap`, show how far the answer depends on the seed."""
    return jax.vmap(tune)(jax.random.split(jax.random.key(0), 3))


if __name__ == "__main__":
    print(main())

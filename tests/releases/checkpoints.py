"""The calls whose checkpoints each release stores. A name is `[GOAL-]EVALUATOR-STATE`."""

import json

import jax
import jax.numpy as jnp
import numpy as np

import jde
from tests.releases import users_code

MAX_EVALS = 400
NAMES = [
    f"{goal}{evaluator}-{state}"
    for goal in ("", "fit-", "front-", "noisy-")
    for evaluator in ("compiled", "python")
    for state in ("ended", "stopped")
]
TIMES = np.linspace(0, 4, 12)
COUNTS = 3 * np.exp(-0.7 * TIMES) + 0.05 * np.cos(9 * TIMES)


def decay(times, rate, height):
    return height * (np if isinstance(rate, float) else jnp).exp(-rate * times)


def two_bowls(x):
    return (x**2).sum(), ((x - 1) ** 2).sum()


def shaky(x, key=None):
    noise = np.sin(1e6 * x.sum()) if key is None else jax.random.normal(key)
    return ((x - 0.5) ** 2).sum() + 0.01 * noise


def run(name, path, stop_at=None):
    """Makes the checkpoint, or goes on from it until `stop_at` evaluations or the end."""
    options = {"jit": "compiled" in name, "max_evals": MAX_EVALS, "checkpoint": path}
    options["callback"] = stop_at and (lambda so_far: so_far.nfev >= stop_at)
    if name.startswith("fit"):
        bounds = {"rate": jde.Real(1e-2, 10, log=True), "height": (0, 9)}
        return jde.curve_fit(decay, TIMES, COUNTS, bounds, tol=None, **options)
    if name.startswith("front"):
        return jde.multi.minimize(
            two_bowls, [(-1, 2)] * 2, method=jde.multi.gde3(population_size=20), **options
        )
    if name.startswith("noisy"):
        return jde.minimize(shaky, [(-1, 2)] * 2, noisy=True, **options)
    bounds = {"w": jde.Real(-1, 1, shape=2), "n": jde.Integer(1, 9)}
    return jde.minimize(users_code.with_aux, bounds, args=(0.5,), has_aux=True, history=3, **options)


def summary(result):
    return {"fun": np.asarray(result.fun).tolist(), "nfev": int(result.nfev)}


def write(target):
    """With the value and the count of each, in `best.json`."""
    (folder := target / "checkpoints").mkdir()
    best = {
        name: summary(run(name, folder / f"{name}.jde", 100 if "stopped" in name else None)) for name in NAMES
    }
    (folder / "best.json").write_text(json.dumps(best) + "\n")
    for lock in folder.glob(".*.lock"):
        lock.unlink()

"""Ask and tell around an external simulator. Stop it at any time, and the same command goes on.

python examples/resume_a_simulator.py state.npz [steps]
"""

import math
import sys
from pathlib import Path

import jax
import numpy as np

import jde

ALGORITHM = jde.jade(population_size=16)
BOUNDS = [(1, 60), (5, 85)]


def simulate(speed: float, degrees: float) -> float:
    """Stands for any program: the miss of a ball thrown through air at 40 m, plus the throw's effort."""
    position, velocity = 1j, speed * complex(math.cos(math.radians(degrees)), math.sin(math.radians(degrees)))
    while position.imag > 0:
        velocity -= 0.01 * (9.81j + 0.01 * abs(velocity) * velocity)
        position += 0.01 * velocity
    return abs(position.real - 40) + 0.1 * speed


def save(state: jde.State, path: Path) -> None:
    """Writes a new file and renames it, so that a crash leaves the last state whole."""
    partial = path.with_suffix(".partial.npz")
    np.savez(partial, *jax.tree.leaves(state))
    partial.replace(path)


def load(path: Path, like: jde.State) -> jde.State:
    with np.load(path) as leaves:
        return jax.tree.unflatten(jax.tree.structure(like), list(leaves.values()))


def main(path: Path, steps: float = math.inf) -> jde.State:
    state = ALGORITHM.init(jax.random.key(0), BOUNDS, max_evals=800)
    if path.exists():
        state = load(path, like=state)
    while not state.finished and steps > 0:
        candidates, active, state = ALGORITHM.ask(state)
        fitness = [
            simulate(*x) if on else math.nan
            for x, on in zip(candidates.tolist(), active.tolist(), strict=True)
        ]
        state = ALGORITHM.tell(state, fitness)
        save(state, path)
        steps -= 1
    return state


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    jax.config.update("jax_enable_x64", True)
    end = main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
    print(f"{end.evals} evaluations: {end.best_fitness} at {end.best_x}")

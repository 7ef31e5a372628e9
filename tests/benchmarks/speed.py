"""Times `Problem.batch` inside a compiled loop: python -m tests.benchmarks.speed."""

import time

import jax
import jax.numpy as jnp
import numpy as np

from jde import benchmarks

# The suite, the dimension, the lanes of a `vmap` and the points of each lane.
SETTINGS = [
    ("cec2013", 30, 32, 1),
    ("cec2014", 10, 1, 250),
    ("cec2017", 10, 1, 250),
    ("cec2017", 30, 1, 250),
    ("bbob", 10, 15, 50),
    ("classic", 30, 25, 5),
]


def repeat(problem, points, count):
    def step(_, points):
        values = jax.vmap(problem.batch)(points)
        # Each round depends on the last, so that none can be left out.
        return points.at[:, :, 0].set(jnp.minimum(values * values, 1))

    return jax.lax.fori_loop(0, count, step, points)


def measure(problem, lanes, batch):
    """Nanoseconds per point, and seconds to trace and compile."""
    shape = (lanes, batch, problem.dim)
    points = np.random.default_rng(0).uniform(problem.bounds.lower, problem.bounds.upper, shape)
    count = 10**6 // points.size
    arguments = jax.device_put((problem, points, count))
    start = time.process_time()
    compiled = jax.jit(repeat).lower(*arguments).compile({"xla_cpu_prefer_vector_width": 512})
    compile_seconds = time.process_time() - start
    seconds = []
    for _ in range(3):
        start = time.process_time()
        compiled(*arguments).block_until_ready()
        seconds.append(time.process_time() - start)
    return 1e9 * min(seconds) / (count * lanes * batch), compile_seconds


def main():
    jax.config.update("jax_enable_x64", True)
    print("| Suite | D | Lanes x points | ns per point, mean | worst | Compile seconds, mean | worst |")
    print("|---|---|---|---|---|---|---|")
    for suite, dim, lanes, batch in SETTINGS:
        problems = [getattr(benchmarks, suite)(function, dim) for function in benchmarks.FUNCTIONS[suite]]
        run, build = np.transpose([measure(problem, lanes, batch) for problem in problems])
        figures = f"{run.mean():.0f} | {run.max():.0f} | {build.mean():.2f} | {build.max():.2f}"
        print(f"| `{suite}` | {dim} | {lanes} x {batch} | {figures} |", flush=True)


if __name__ == "__main__":
    main()

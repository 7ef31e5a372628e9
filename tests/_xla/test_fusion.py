"""The rewrite into kernels, against the program as JAX runs it."""

import re
import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jde
from jde._xla import compiler, fusion
from jde.algorithms import de_edm
from tests import support

RANDOM = np.random.default_rng(0)
A, B = RANDOM.normal(size=(3, 7, 5)), RANDOM.normal(size=(3, 5, 40))

PROGRAMS = {
    "products": lambda a, b: (
        a @ b,
        a[0] @ b[0, :, 0],
        jnp.einsum("bij,bjk->kbi", a, b),
        a[0, 0] @ b[0, :, 1],
    ),
    "reductions": lambda a, b: (
        b.sum(1),
        b.max(0),
        b.min(2),
        b.prod(1),
        jnp.tile(b, 9).sum(),
        (b > 0).any(1),
    ),
    "long rows": lambda a, b: [
        reduce(rows, axis=-1)
        for rows in (b[0, 0, :33], 1 + b.reshape(-1, 200)[:, :182] / 9, (9 * b.ravel()[:48]).astype("i4") | 1)
        for reduce in (jnp.sum, jnp.prod, jnp.min, jnp.max)
    ],
    "unused argument": lambda a, b: jnp.where(jnp.zeros((), bool), a.sum(), jnp.sin(b) + 1),
    "loop around a sort": lambda a, b: lax.fori_loop(
        0, 3, lambda i, b: jnp.sort(b * 2 - i).at[:, a.argmax() % 5].add(1), b
    ),
    "constant into a loop": lambda a, b: lax.fori_loop(
        0, 3, partial(lambda c, i, b: jnp.sort(b * c[1] + c[0] - 1), jnp.arange(2.0) + 1), b + a.sum()
    ),
    "lone result that threads would share": lambda a, b: jnp.sin(jnp.tile(b, 200)) * 2 + 1,
    "branches": lambda a, b: lax.cond(
        a[0, 0, 0] > 0, lambda: jnp.cumsum(b, 2) * 2 + 1, lambda: b * a.sum() - 1
    ),
    "booleans and other types": lambda a, b: (
        ((a > 0) @ (b > 1)) * 2.0 + 1,
        (a.astype(jnp.int8) @ b.astype(jnp.int8)) * 2.0 + 1,
        (b > 0).max(1) * 2.0 + 1,
        (a.astype(jnp.float16) * 2 + 1).max(0),
        jnp.abs((a + 1j) @ b) * 2 + b[:, :0].sum(),
        lax.fori_loop(0, 2, lambda _, key: jax.random.split(key)[0], jax.random.key(0)) == jax.random.key(1),
    ),
    "opaque": lambda a, b: fusion.opaque(lambda b: jnp.fft.fft(b).real)(b * 2 + 1) * a.sum() - 3,
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_rewritten_program_gives_the_same_values_also_under_vmap(name):
    program = PROGRAMS[name]

    def rewritten(a, b):
        return compiler.tuned(lambda: program(a, b))

    for wrap, a in [(lambda f: f, A), (lambda f: jax.vmap(f, (0, None)), np.stack([A, -A]))]:
        ours, plain = (jax.tree.leaves(jax.jit(wrap(f))(a, B)) for f in (rewritten, program))
        for mine, theirs in zip(ours, plain, strict=True):
            np.testing.assert_allclose(mine, theirs, rtol=1e-11, atol=1e-13)


@pytest.mark.slow
def test_no_kernel_has_an_unused_parameter_on_which_xla_would_abort(full_compiler):
    problem = jde.benchmarks.classic("sphere", 10)

    def run(algorithm, key):
        options = {"record_at": jnp.array([900, 1500]), "observe": de_edm.diversity}
        return support.search(
            algorithm, problem.batch, key, problem.bounds.lower, problem.bounds.upper, 1500, **options
        )

    text = compiler.jit(run).lower(jde.de_edm(population_size=500), jax.random.key(0)).compile().as_text()
    kernels = re.findall(r"^%kernel.*?^}", text, re.MULTILINE | re.DOTALL)
    assert len(kernels) > 3
    for kernel in kernels:
        for name in re.findall(r"(%\S+) = \S+ parameter", kernel):
            assert len(re.findall(re.escape(name) + r"\b", kernel)) > 1


def test_an_observation_is_computed_at_checkpoints_only(full_compiler):
    looks = []

    def look(best):
        looks.append(best)
        return best

    def run(key):
        return support.search(
            jde.de(population_size=10),
            lambda x: jnp.sum(x**2, axis=1),
            key,
            -np.ones(2),
            np.ones(2),
            1000,
            record_at=jnp.array([500, 1000]),
            observe=lambda run, _: jax.pure_callback(look, run.best_fitness, run.best_fitness),
        )

    log = jax.block_until_ready(compiler.jit(run)(jax.random.key(0)))
    np.testing.assert_array_equal(log.observed, log.curve)
    assert len(looks) == 2


@pytest.mark.parametrize(
    ("variable", "version", "backend", "is_used"),
    [
        ("", fusion.TESTED_VERSIONS[0], "cpu", True),
        ("0", fusion.TESTED_VERSIONS[0], "cpu", False),
        ("", "9.9.9", "cpu", False),
        ("1", "9.9.9", "cpu", True),
        ("1", fusion.TESTED_VERSIONS[0], "gpu", False),
    ],
)
@pytest.mark.filterwarnings("ignore:jde's CPU kernels are off")
def test_the_rewrite_needs_a_cpu_and_a_tested_jax(monkeypatch, variable, version, backend, is_used):
    monkeypatch.setenv("JDE_CPU_KERNELS", variable)
    monkeypatch.setattr("jax.__version__", version)
    monkeypatch.setattr("jaxlib.__version__", version)
    monkeypatch.setattr("jax.default_backend", lambda: backend)
    text = jax.jit(lambda a: compiler.tuned(lambda: jnp.sin(a) * 2 + 1)).lower(A).as_text()
    assert ("xla_cpu_small_call" in text) == is_used


@pytest.mark.slow
def test_minimize_says_once_that_an_untested_jax_is_slower():
    code = """
import os, sys, jde
from jde._xla import fusion
fusion.TESTED_VERSIONS = ("0.0.1",)
for dim, variable in enumerate(["0", "", ""], 1):
    os.environ["JDE_CPU_KERNELS"] = variable
    jde.minimize(lambda x: (x**2).sum(), [(-1, 1)] * dim, method=jde.de(), max_evals=100)
    print("returned", file=sys.stderr)
"""
    done = subprocess.run(
        [sys.executable, "-Walways", "-c", code], capture_output=True, text=True, check=True
    )
    assert [part.count("up to twice as slow") for part in done.stderr.split("returned")] == [0, 1, 0, 0]


def test_an_option_that_xla_does_not_know_is_dropped(monkeypatch):
    monkeypatch.setitem(compiler._CPU_OPTIONS, "xla_cpu_no_such_option", 1)
    assert list(compiler._known_options.__wrapped__()) == ["xla_cpu_prefer_vector_width"]


def test_a_batch_under_vmap_equals_its_points_and_has_a_gradient():
    problem, points = jde.benchmarks.cec2017(5, 10), RANDOM.uniform(-99, 99, (4, 3, 10))
    np.testing.assert_allclose(
        jax.vmap(problem.batch)(points), jax.vmap(jax.vmap(problem))(points), rtol=1e-13
    )
    gradient = jax.grad(lambda points: jax.vmap(problem.batch)(points).sum())(points)
    np.testing.assert_allclose(gradient[2, 1], jax.grad(problem)(points[2, 1]), rtol=1e-11)

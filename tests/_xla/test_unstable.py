"""A version of JAX that differs from the tested ones costs a feature, and nothing else."""

import os
import subprocess
import sys

import jax
import pytest

from jde._xla import compiler, fusion

MOVED = """
import sys, warnings
import jax, jax._src, jax.extend, jax.experimental.xla_metadata
from jax.interpreters import ad, batching, mlir, partial_eval

del jax._src.callback, jax.experimental.xla_metadata.set_xla_metadata
del ad.deflinear2, batching.defvectorized, mlir.register_lowering, partial_eval.dce_jaxpr
sys.modules["jax._src.callback"] = None

import jde
from jde._xla import callbacks, fusion

assert not fusion.is_available()
result = jde.minimize(lambda x: ((x[0] - 1) ** 2, x), [(-2, 2)], method="de", max_evals=3000, has_aux=True)
assert result.success and abs(result.x[0] - 1) < 1e-3
with warnings.catch_warnings(record=True) as caught, jax.enable_x64(True), callbacks.unlogged():
    callbacks.keep_64_bits()
assert ["rounded to float32" in str(one.message) for one in caught] == [True]
"""


@pytest.mark.slow
def test_jde_runs_without_the_private_parts_of_jax():
    subprocess.run([sys.executable, "-c", MOVED], env=os.environ | {"JAX_ENABLE_X64": "0"}, check=True)


@pytest.mark.parametrize(
    ("variable", "versions", "width"), [("0", (jax.__version__,), None), ("", (), None), ("1", (), 512)]
)
def test_wide_vectors_are_used_only_with_the_kernels(monkeypatch, variable, versions, width):
    compiler._known_options()
    monkeypatch.setenv("JDE_CPU_KERNELS", variable)
    monkeypatch.setattr(fusion, "TESTED_VERSIONS", versions)
    monkeypatch.setattr(jax, "jit", lambda function, compiler_options: compiler_options or {})
    assert compiler.jit(abs).get("xla_cpu_prefer_vector_width") == width

import gc
import os
import signal

import jax
import pytest
from hypothesis import HealthCheck, settings

from tests import compiler

AS_INSTALLED = os.environ.get("JDE_AS_INSTALLED") == "1"

gc.set_threshold(100_000, 50, 100)  # Tracing makes many objects, and few cycles.
signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background job would ignore Ctrl-C.
if not AS_INSTALLED:
    jax.config.update("jax_enable_x64", True)
    os.environ.setdefault("JDE_CPU_KERNELS", "1")  # This is how a new JAX comes to be a tested one.
    compiler.make_cheap()


def pytest_ignore_collect(collection_path):
    """JAX's settings hold for a whole process, so `as_installed/` and the other tests never run together."""
    if collection_path.name.startswith("test_") and collection_path.suffix == ".py":
        return ("as_installed" in collection_path.parts[-3:]) != AS_INSTALLED or None
    return None


@pytest.fixture
def full_compiler():
    with compiler.full():
        yield


settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=HealthCheck,
)
settings.load_profile("seeded")

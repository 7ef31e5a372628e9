import os

import pytest

from experiments._shared import cli
from experiments._shared.pool import LocalPool
from tests.experiments.support import GATED, HERE, ROOT, declared, stored


class KeptPool(LocalPool):
    """A real worker that outlives each study, so that tests need not wait for a new one."""

    def close(self):
        pass


@pytest.fixture(scope="package", autouse=True)
def cache(tmp_path_factory):
    """Gives workers a compilation cache of their own, and everyone the module `own_methods`."""
    home = tmp_path_factory.mktemp("cache")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(home))
        patch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
        patch.setenv("PYTHONPATH", os.pathsep.join([str(ROOT), str(HERE)]))
        patch.syspath_prepend(HERE)
        yield home / "jde" / "jax"


@pytest.fixture(scope="package")
def study(cache):
    """Runs a study as its command line does, and returns its folder."""
    pool = KeptPool(1)

    def run(name, folder, *arguments):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(cli, "LocalPool", lambda workers: pool)
            cli.run(declared(name), [*arguments, f"--output_dir={folder}"])
        return folder

    yield run
    LocalPool.close(pool)


@pytest.fixture(scope="package")
def undisturbed(study, tmp_path_factory):
    """What the gated sweep stores when nothing goes wrong."""
    return stored(study("cec2016", tmp_path_factory.mktemp("undisturbed"), *GATED))


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr(cli, "publish", lambda *_: "")

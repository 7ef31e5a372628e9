"""The checkpoints that each release wrote give their result, or go on."""

import json
import shutil

import jax
import numpy as np
import pytest
from scipy import optimize

from tests.releases import checkpoints
from tests.releases.support import HERE, SAVED

STORED = [
    pytest.param(
        path,
        id=f"{path.parts[-3]}-{path.stem}",
        marks=[pytest.mark.slow] * (path.stem.count("-") > 1 and "stopped" in path.stem),
    )
    for path in sorted(HERE.glob("*/checkpoints/*.jde"))
]


@pytest.mark.filterwarnings("ignore:.* was saved with")
@pytest.mark.parametrize("stored", STORED)
def test_a_checkpoint_opens(stored, tmp_path):
    name, best = stored.stem, json.loads(stored.with_name("best.json").read_text())[stored.stem]
    try:
        result = checkpoints.run(name, shutil.copy(stored, tmp_path))
    except ValueError as error:
        assert jax.__version__ != SAVED["0399b3f"]["jax"], error
        is_retraced = "compiled" in name and "only traced differently" in str(error)
        assert is_retraced or ("stopped" in name and "Finish the run with those versions" in str(error))
        assert name.startswith("front") or f"value {best['fun']}" in str(error)
        return
    if "ended" in name:
        assert checkpoints.summary(result) == best
    else:
        assert result.nfev > best["nfev"] and result.success

    if name.startswith("fit"):
        x, covariance = optimize.curve_fit(checkpoints.decay, checkpoints.TIMES, checkpoints.COUNTS)
        np.testing.assert_allclose([result.x["rate"], result.x["height"]], x, rtol=1e-5)
        np.testing.assert_allclose(result.covariance, covariance, rtol=1e-3)
    elif name.startswith("front"):
        np.testing.assert_allclose(result.fun, [checkpoints.two_bowls(x) for x in np.asarray(result.x)])
    elif name.startswith("noisy"):
        np.testing.assert_allclose(result.x, 0.5, atol=0.1)
    else:
        assert result.fun <= best["fun"]
        np.testing.assert_allclose(result.aux["misses"], result.x["w"] - 0.5)

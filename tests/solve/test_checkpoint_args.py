"""An object in `args` that fills a cache is still the same argument, and one that has changed is named."""

import numpy as np
import pytest
from scipy import interpolate, sparse

from jde.solve.recovery import archive
from tests.solve.test_checkpoint import after, assert_identical, in_python

POINTS = np.concatenate([np.random.default_rng(0).uniform(-9, 9, (40, 2)), [[-9, -9], [9, -9], [0, 30]]])
HEIGHTS = np.sum(POINTS**2, axis=1)


class Lazy:
    def __init__(self, scale):
        self.scale, self.table = scale, None

    def __call__(self, x):
        self.table = np.arange(100) * self.scale if self.table is None else self.table
        return self.table[1] * x


def unsorted(scale):
    return sparse.csr_matrix((scale * np.array([1.0, 2, 3]), [1, 0, 1], [0, 2, 3]))


def use(x, shift, thing):
    return np.sum(np.abs(abs(thing) @ x if sparse.issparse(thing) else thing(x - shift))).astype(np.float32)


MAKERS = {
    "sparse": unsorted,
    "linear": lambda scale: interpolate.LinearNDInterpolator(POINTS, scale * HEIGHTS, fill_value=999),
    "nearest": lambda scale: interpolate.NearestNDInterpolator(scale * POINTS, HEIGHTS),
    "spline": lambda scale: interpolate.UnivariateSpline(np.arange(40), scale * HEIGHTS[:40], s=1e4),
    "barycentric": lambda scale: interpolate.BarycentricInterpolator(
        np.sort(POINTS[:9, 0]), scale * HEIGHTS[:9]
    ),
    "own": Lazy,
}


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_a_run_goes_on_with_the_used_object_and_with_a_new_one(make, tmp_path):
    def run(thing, **options):
        return in_python(use, args=(0.5, thing), **{"checkpoint": tmp_path / "run.jde"} | options)

    used = make(1)
    for thing, evals in (used, 40), (used, 80), (make(1), 120):
        assert run(thing, callback=after(evals)).nfev == evals
    with pytest.raises(ValueError, match=r"holds another run: args\[1\] has changed\."):
        run(make(2))
    last = make(1)
    for thing in last, last, make(1):
        assert_identical(run(thing), run(make(1), checkpoint=None))


def test_a_matrix_may_be_used_between_the_calls_but_not_changed(tmp_path):
    def run():
        return in_python(lambda x, a: np.sum((a @ x) ** 2), args=(matrix,), **options)

    matrix = sparse.random_array((70, 2), density=0.9, format="csr", random_state=0) @ unsorted(1)
    options = {"checkpoint": tmp_path / "run.jde", "callback": after(40)}
    run()
    matrix.sum_duplicates()
    assert run().nfev == 60
    matrix.data[3] += 1
    with pytest.raises(ValueError, match=r"args\[0\] has changed"):
        run()


def test_a_checkpoint_with_only_the_text_of_all_arguments_goes_on(tmp_path):
    """Release 0.2.0 stored this digest, and no `objects`."""
    options = {"args": (0.5, Lazy(np.full(100, 1.0))), "checkpoint": (path := tmp_path / "run.jde")}
    in_python(use, callback=after(40), **options)
    stored = archive.read(path)
    assert stored["arguments"]["args"] == "#68fa058fec62a5cfcd3d3660d3b2023b"
    stored.pop("objects", None)
    archive.write(path, stored)
    with pytest.raises(ValueError, match="args has changed"):
        in_python(use, **options | {"args": (0.5, Lazy(np.full(100, 2.0)))})
    assert in_python(use, **options | {"args": (0.5, Lazy(np.full(100, 1.0)))}).nfev == 200

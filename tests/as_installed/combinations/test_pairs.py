"""Any two features work together, or are refused by a message of ours."""

import itertools
import multiprocessing

import pytest

from tests.as_installed.combinations import cases, contract

SECONDS = 180  # A case compiles for about ten. This only tells a run that never ends from a slow one.
CASES = cases.covering()


@pytest.fixture(scope="module")
def in_time():
    """Checks a case in another process, since a compiled loop that never ends cannot be interrupted."""
    pools = []

    def check(case):
        pools[:] = pools or [multiprocessing.get_context("spawn").Pool(1)]
        try:
            pools[0].apply_async(contract.check, (case,)).get(SECONDS)
        except multiprocessing.TimeoutError:
            pools.pop().terminate()
            pytest.fail(f"It has not ended after {SECONDS} seconds.", pytrace=False)

    yield check
    for pool in pools:
        pool.terminate()


def test_every_pair_is_run_or_refused():
    run = {frozenset(pair) for case in CASES for pair in itertools.combinations(case.items(), 2)}
    levels = [(name, level) for name, own in cases.FEATURES.items() for level in own]
    every = {
        frozenset({one, other}) for one, other in itertools.combinations(levels, 2) if one[0] != other[0]
    }
    assert every - run == set(cases.REFUSED)


@pytest.mark.parametrize("case", CASES, ids=cases.label)
def test_a_combination_keeps_the_contract(case, in_time):
    in_time(case)


@pytest.mark.parametrize("pair", cases.REFUSED, ids=lambda pair: cases.label(cases.PLAIN | dict(pair)))
def test_a_pair_that_cannot_work_is_refused(pair):
    assert cases.REFUSED[pair] in contract.refusal(cases.PLAIN | dict(pair))

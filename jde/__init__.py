"""Differential Evolution in JAX."""

from jde import benchmarks
from jde._algorithm import Algorithm, step
from jde._bounds import Bounds
from jde._methods import (
    METHODS,
    ampede,
    cma_es,
    de,
    de_edm,
    de_pso,
    ebo_cmar,
    ga,
    ide,
    jade,
    jde,
    jdesoo,
    jso,
    lshade,
    lshade_epsin,
    mpede,
    shade,
    standard_de,
    umoeas2,
)
from jde._minimize import minimize
from jde._random import Random
from jde._record import static
from jde._result import History, Result, Status
from jde._state import Proposal, Run, State
from jde.operators.population import Population

__all__ = [
    "METHODS",
    "Algorithm",
    "Bounds",
    "History",
    "Population",
    "Proposal",
    "Random",
    "Result",
    "Run",
    "State",
    "Status",
    "ampede",
    "benchmarks",
    "cma_es",
    "de",
    "de_edm",
    "de_pso",
    "ebo_cmar",
    "ga",
    "ide",
    "jade",
    "jde",
    "jdesoo",
    "jso",
    "lshade",
    "lshade_epsin",
    "minimize",
    "mpede",
    "shade",
    "standard_de",
    "static",
    "step",
    "umoeas2",
]

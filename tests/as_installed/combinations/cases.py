"""Which combinations of features are run. A new feature gets a row in `FEATURES`, and a use in `contract`."""

import itertools
import random

ON = (False, True)
# The first level of each feature is its plain one.
FEATURES = {
    "entry": ("minimize", "least_squares", "curve_fit", "front"),
    "method": ("default", "plain", "adaptive", "other"),
    "variables": ("real", "logarithmic", "integer", "mixed"),
    "constraints": (None, "inequality", "equality", "kept feasible"),
    "jit": (True, False),
    "vectorized": ON,
    "x0": ON,
    "tol": ON,
    "noisy": ON,
    "checkpoint": ON,
    "has_aux": ON,
    "history": ON,
    "polish": (False, True, "optax"),
    "batch_size": ON,
    "dtype": (None, "float32", "float64"),
    "under": (None, "jit", "vmap"),
}
PLAIN = {name: levels[0] for name, levels in FEATURES.items()}
# These three decide which code makes the calls and reads them, so all their combinations are run.
CROSSED = ("entry", "variables", "jit")


def _refused(first, *others, words):
    return {frozenset({first, other}): words for other in others}


_POLISHES, _NESTED = [("polish", True), ("polish", "optax")], [("under", "jit"), ("under", "vmap")]
# The pairs that jde refuses, with words of the message. A refusal tries nothing else, so no case has one.
REFUSED = {
    **_refused(
        ("entry", "front"),
        *((name, True) for name in ("tol", "noisy", "has_aux", "history")),
        *_POLISHES,
        words="needs one best value",
    ),
    **_refused(
        ("noisy", True), ("entry", "least_squares"), ("entry", "curve_fit"), words="same in each call"
    ),
    **_refused(("noisy", True), ("tol", True), *_POLISHES, words="trusts single values"),
    **_refused(("entry", "curve_fit"), ("vectorized", True), words="one set of parameters"),
    **_refused(("jit", False), ("polish", "optax"), words="jit=True"),
    **_refused(("jit", False), *_NESTED, words="a Python loop"),
    **_refused(("checkpoint", True), *_NESTED, words="cannot be saved inside"),
}


def _settings(names):
    return itertools.product(*([(name, level) for level in FEATURES[name]] for name in names))


def wanted():
    """Every pair of levels that jde accepts, and every combination of the crossed features."""
    groups = [CROSSED, *itertools.combinations(FEATURES, 2)]
    return [one for names in groups for one in map(frozenset, _settings(names)) if one not in REFUSED]


def covering(seed=0):
    """Cases that together hold all that is `wanted`. Each is the best of some random ones."""
    draw, left, cases = random.Random(seed), wanted(), []
    while left:
        candidates = [_completed(left[0], draw) for _ in range(60)]
        cases.append(max(candidates, key=lambda case: sum(one <= case for one in left)))
        left = [one for one in left if not one <= cases[-1]]
    return [PLAIN | dict(case) for case in cases]


def _completed(start, draw):
    case = set(start)
    for name in draw.sample(list(FEATURES), len(FEATURES)):
        if name not in dict(case):
            choices = [(name, level) for level in FEATURES[name]]
            case.add(
                draw.choice([one for one in choices if all(frozenset({one, b}) not in REFUSED for b in case)])
            )
    return case


def label(case):
    shown = (f"{name}={level}" for name, level in case.items() if level != PLAIN[name])
    return ",".join(shown).replace("=True", "").replace(" ", "_")

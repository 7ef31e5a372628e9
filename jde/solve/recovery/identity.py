"""What makes two calls of `minimize` the same run, as a short text for each thing that can differ.

The names are the user's arguments, and the texts are stored, so a later release must make the same ones.
"""

import dataclasses
from typing import Any

import jax

from jde.core.algorithm import Algorithm
from jde.core.bounds import Box
from jde.core.partition import partition
from jde.solve.call import Call
from jde.solve.problem import fingerprints
from jde.solve.problem.auxiliary import Auxiliary
from jde.solve.problem.functions import Functions
from jde.solve.recovery import texts

_ABSENT = "not given"


class Arguments:
    """The arguments of a call, as its checkpoint stores and compares them.

    An object among them may fill a cache when the objective uses it. So each has a text from before the run
    and one from after the latest call, and is the same if it fits either.

    Attributes:
        stored: the keys `arguments` and `objects` of the checkpoint.
    """

    def __init__(self, functions: Functions, call: Call, given: dict[str, Any]) -> None:
        self._arguments = _of_arguments(functions, call, given)
        self._is_traced = call.problem.fun is not None
        args = [partition(one)[0] for one in functions.args] if self._is_traced else functions.args
        self._groups = {name: {name: value} for name, value in given.items() if value is not None}
        self._groups["args"] = {f"args[{index}]": one for index, one in enumerate(args)}
        self._objects = {name: [text] for name, text in self._texts().items()}

    @property
    def stored(self) -> dict[str, Any]:
        return {"arguments": self._arguments, "objects": self._objects}

    def differences(self, stored: dict[str, Any]) -> list[str]:
        """Returns in words how the stored ones differ. An option that only one method has does not count."""
        old, new, objects, found = stored["arguments"], self._arguments, stored.get("objects"), []
        for name in new | old:
            then, now = old.get(name, _ABSENT), new.get(name, _ABSENT)
            if then == now or (name.startswith("method.") and _ABSENT in (then, now)):
                continue
            if objects is None or name not in self._groups:  # Earlier releases stored no objects.
                found.append(_in_words(name, then, now))
                continue
            for part in (part for part in self._objects | objects if part.partition("[")[0] == name):
                known, [text] = objects.get(part, [_ABSENT]), self._objects.get(part, [_ABSENT])
                found += [] if text in known else [_in_words(part, known[0], text)]
        return found

    def adopt(self, stored: dict[str, Any]) -> None:
        """Keeps the texts from before a run that has been found to be the same."""
        old = stored.get("objects", {})
        self._objects = {name: [*old.get(name, [])[:1], text] for name, [text] in self._objects.items()}

    def look_again(self) -> bool:
        """Notes the objects as the run has left them, and returns whether that is news."""
        if self._is_traced:
            return False
        before = self._objects
        self._objects = {
            name: list(dict.fromkeys([before[name][0], text])) for name, text in self._texts().items()
        }
        return self._objects != before

    def _texts(self) -> dict[str, str]:
        return {name: texts.essential(one) for group in self._groups.values() for name, one in group.items()}


def _of_arguments(functions: Functions, call: Call, given: dict[str, Any]) -> dict[str, str]:
    """`given` has the arguments that `functions` and `call` do not tell. None and False are left out."""
    variables, algorithm, is_traced = functions.variables, call.algorithm, call.problem.fun is not None
    box, space = variables.exact, variables.space
    leaves = jax.tree.leaves(variables.parts)
    kinds = {
        "names": None if box.is_vector else [_names(box), box.shapes],
        "log": variables.is_log,
        "discrete": space.is_discrete,
        "choices": [part.values for part in leaves if part.kind in ("scores", "index")] or None,
    }
    found = {
        "dtype": space.box.lower.dtype.name,
        "jit": str(is_traced),
        "bounds": [box.lower.tolist(), box.upper.tolist()],
        **{f"variables ({name})": value for name, value in kinds.items()},
        # The rest of a JAX objective's arguments shows in its program, if it matters.
        "args": (partition(functions.args)[0] if is_traced else list(functions.args)) or None,
        "constraints": [[one.lower, one.upper, one.keep_feasible] for one in functions.constraints] or None,
        "key": call.key,
        "method": algorithm._name(),
        **{
            f"method.{one.name}": [getattr(algorithm, one.name)]
            for one in dataclasses.fields(algorithm)
            if not (one.name == "width" and _is_ours(algorithm))
        },
        "max_evals": call.max_evals,
        "x0": call.x0,
        "history": call.watch.record_at,
        "polish": call.polish,
        "vectorized": functions.vectorized,
        "has_aux": functions.has_aux,
        "noisy": functions.is_noisy,
        "the kind of problem": functions.vector and functions.vector.reduce,
        **given,
    }
    return {
        name: texts.literal(value[0] if name.startswith("method.") else value)
        for name, value in found.items()
        if value is not None and value is not False
    }


def of_code(call: Call, auxiliary: Auxiliary | None) -> dict[str, str]:
    """The fingerprints of what JAX traces, with its data. Other versions may trace it differently."""
    problem = call.problem
    parts = {
        "the objective": problem.fun,
        "the objective's aux": auxiliary and auxiliary.function,
        "a constraint": problem.constraints,
    }
    found = {
        name: fingerprints.digest(
            fingerprints.program_text(jax.jit(lambda part, x: part(x)), part, problem.box.lower),
            texts.literal(jax.tree.leaves(part)),
        )
        for name, part in parts.items()
        if part is not None
    }
    if not _is_ours(call.algorithm):
        found["the method"] = fingerprints.of_algorithm(call.algorithm, problem.dim)
    return found


def _in_words(name: str, then: str, now: str) -> str:
    is_shown = not (then.startswith(texts.DIGEST) or now.startswith(texts.DIGEST))
    return f"{name} was {then} and is now {now}" if is_shown else f"{name} has changed"


def _names(box: Box) -> list[str]:
    point = jax.tree.unflatten(box.structure, range(len(box.shapes)))
    return [jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(point)]


def _is_ours(algorithm: Algorithm) -> bool:
    return type(algorithm).__module__.startswith("jde.")

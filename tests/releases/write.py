"""Has a release write the files that hold later ones to its promises.

    python tests/releases/write.py CHECKOUT NAME

CHECKOUT is a copy of the release, and the files go to the new folder `tests/releases/NAME`. The tests find it
there. Commit it, and never write it again.
"""

import contextlib
import enum
import gzip
import importlib
import inspect
import io
import json
import os
import pickle
import pkgutil
import re
import runpy
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import tomllib
import warnings
from pathlib import Path
from unittest import mock

BOX, MAX_EVALS = [(-5, 5)] * 3, 400
_CODE = "tests.releases.users_code"
_OWN = (f"--suite={_CODE}:PROBLEMS", "--max_evals=600")
# The module that runs each study, and its flags.
STUDIES = {
    "paper": (
        "experiments.cec2016",
        "--methods=de_edm,jso",
        "--functions=1",
        "--dims=10",
        "--max_evals=2000",
    ),
    "own": ("jde.study", *_OWN, f"--methods={_CODE}:Plain,{_CODE}:Greedy,de"),
    "stopped": ("jde.study", *_OWN, f"--methods={_CODE}:Plain", "--functions=ridge", "--lanes=2"),
}
TABLES = ("runs", "curves", "hits", "diversity")


# Names and flags.


def parameters(function):
    """Each one's name, after its kind's number and before `=` if it is optional."""
    found = inspect.signature(function.__init__ if inspect.isclass(function) else function).parameters
    return [f"{one.kind.value}{one.name}{'=' * (one.default is not one.empty)}" for one in found.values()]


def flags(module):
    """Those that the help of `python -m module` lists."""
    with (
        mock.patch.object(sys, "argv", [module, "--help"]),
        mock.patch.object(signal, "signal"),
        contextlib.redirect_stdout(io.StringIO()) as text,
        contextlib.suppress(SystemExit),
        warnings.catch_warnings(action="ignore", category=RuntimeWarning),  # It may be imported already.
    ):
        runpy.run_module(module, run_name="__main__", alter_sys=True)
    return sorted(set(re.findall(r"^ +(?:-h, )?--(?:\[no\])?(\w+)", text.getvalue(), re.MULTILINE)))


def _submodules(package):
    found = pkgutil.iter_modules(importlib.import_module(package).__path__)
    return [f"{package}.{one.name}" for one in found if not one.name.startswith("_")]


def _names(checkout):
    """Each public name, with its parameters. Under `jde.study` that is only what its page lists."""
    import jde

    def members(value):
        if inspect.ismodule(value):
            home = value.__name__
            own = {name: one for name, one in vars(value).items() if getattr(one, "__module__", home) == home}
            return getattr(value, "__all__", [name for name in own if not inspect.ismodule(own[name])])
        bases = [one for one in getattr(value, "__mro__", ()) if one is value or one is not jde.Algorithm]
        return sorted({name for one in bases if one.__module__.startswith("jde.") for name in vars(one)})

    def walk(prefix, owner, is_public):
        for name in members(owner):
            if not name.startswith("_") and is_public(name):
                value = getattr(owner, name)
                is_class = inspect.isclass(value) and not issubclass(value, enum.Enum)
                is_called = is_class or inspect.isfunction(value) or inspect.ismethod(value)
                yield prefix + name, " ".join(parameters(value)) if is_called else ""
                yield from walk(f"{prefix}{name}.", value, is_public)

    found = {}
    for name in ("jde", "jde.algorithms", "experiments", *_submodules("jde.operators")):
        if hasattr(module := importlib.import_module(name), "__all__") or "operators" in name:
            found.update(walk(f"{name}:", module, bool))
    if "jde.study" in _submodules("jde"):
        code = re.findall(r"`([^`\n]+)`", (checkout / "docs" / "study-api.md").read_text())
        listed = set(re.findall(r"\w+", " ".join(code)))
        found.update(walk("jde.study:", importlib.import_module("jde.study"), listed.__contains__))
    return found


def _commands(checkout):
    paths = [*sorted(checkout.glob("experiments/[!_]*.py")), *checkout.glob("jde/study")]
    modules = [f"{path.parent.name}.{path.stem}" for path in paths]
    return {module: " ".join(flags(module)) for module in modules}


# Pickles. Each object has its own, so that one that fails to load fails only its test.


def go_on(algorithm, state):
    """Answers the open ask, takes two more steps, and asks again. Returns the active candidates too."""
    import numpy as np

    candidates = state.proposal.x
    for _ in range(3):
        state = algorithm.tell(state, np.sum((np.asarray(candidates) - 0.5) ** 2, axis=1))
        candidates, active, state = algorithm.ask(state)
    return state, np.asarray(candidates)[np.asarray(active)]


def _saved(tree):
    import jax
    import numpy as np

    leaves, structure = jax.tree.flatten(tree)
    return {
        "pickle": pickle.dumps(tree),
        "structure": pickle.dumps(structure),
        "leaves": [np.asarray(leaf) for leaf in leaves],
    }


def _states():
    """Each has an open ask, so that it holds the notes of a proposal."""
    import jax

    import jde
    from tests.support import SMALL

    for name, factory in jde.METHODS.items():
        algorithm = factory(**SMALL[name])
        state = algorithm.ask(algorithm.init(jax.random.key(0), BOX, MAX_EVALS))[2]
        while state.evals < 60:
            state, _ = go_on(algorithm, state)
        how = {"options": SMALL[name], "algorithm": pickle.dumps(algorithm)}
        yield name, _saved(state) | how | {"later": go_on(algorithm, state)[1]}


def result(name):
    import jde
    from tests.releases import users_code

    if name == "default":
        return jde.minimize(users_code.bowl, BOX, max_evals=MAX_EVALS)
    bounds = jde.Bounds({"b": 0, "w": [-1, -1]}, {"b": 1, "w": [1, 1]})
    return jde.minimize(users_code.layered, bounds, method="de", max_evals=MAX_EVALS, history=3)


def _results():
    for name in ("default", "structured"):
        found = result(name)
        fields = [field for field, value in vars(found).items() if value is not None]
        yield name, _saved(found) | {"fields": fields, "fun": float(found.fun), "message": found.message}


def _built(suite, function):
    """At D = 10, unless the problem has a size of its own."""
    import jde

    make = getattr(jde.benchmarks, suite)
    dim = inspect.signature(make).parameters.get("dim")
    return make(function, 10) if dim and dim.default is dim.empty else make(function)


def _problems():
    import numpy as np

    import jde
    from tests.releases import users_code

    found = {
        suite: _built(suite, functions[len(functions) // 2])
        for suite, functions in jde.benchmarks.FUNCTIONS.items()
    }
    found["composition"] = jde.benchmarks.cec2017(21, 10)
    if hasattr(jde.benchmarks, "custom"):
        bounds = jde.Bounds({"b": 0, "w": [-1, -1]}, {"b": 1, "w": [1, 1]})
        found["layered"] = jde.benchmarks.custom("layered", users_code.layered, bounds)
        found |= {problem.function: problem for problem in users_code.PROBLEMS}
    for name, problem in found.items():
        try:
            yield name, {"pickle": pickle.dumps(problem), "value": problem(np.ones(problem.dim)).tolist()}
        except (pickle.PicklingError, AttributeError) as error:
            print(f"This release cannot pickle {name}: {error}")


def _pickled_names():
    """What the pickle of any problem of any suite names in jde."""
    import jde

    names = set()

    class Noting(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(f"{module}:{name}")
            return super().find_class(module, name)

    for suite, functions in jde.benchmarks.FUNCTIONS.items():
        for function in functions:
            with contextlib.suppress(pickle.PicklingError, AttributeError):
                Noting(io.BytesIO(pickle.dumps(_built(suite, function)))).load()
    return sorted(name for name in names if name.startswith("jde."))


def _others():
    import jde

    bounds = jde.Bounds({"b": 0, "w": [-1, -1]}, {"b": 1, "w": [1, 2]})
    statuses = {status.name: status for status in jde.Status}
    return pickle.dumps((bounds, statuses, [jde.minimize, jde.step, jde.Algorithm]))


# Study folders.


def _study(name, target):
    """Keeps the folder without its report, and returns the tables that `load` gave."""
    import experiments

    command = [sys.executable, "-m", *STUDIES[name], "--workers=1", f"--output_dir={name}"]
    subprocess.run([*command, "--runs=2"], check=True, stdout=subprocess.DEVNULL)
    if name == "stopped":
        with subprocess.Popen([*command, "--runs=4"], env=os.environ | {"RIDGE_SECONDS": "0.03"}) as process:
            while not list(Path(name).glob("unfinished/*.state")):
                assert process.poll() is None, "the study ended before it saved its lanes"
                time.sleep(0.1)
            process.terminate()
    report = shutil.ignore_patterns(".lock", "figures", "tables", "*.tgz", "report.md", "report.tex")
    shutil.copytree(name, target / name, ignore=report)
    return {table: experiments.load(name, table=table).to_csv(index=False) for table in TABLES}


def _write(checkout, target):
    import jax

    import jde
    from tests.releases import checkpoints

    assert Path(jde.__file__).is_relative_to(checkout)
    jax.config.update("jax_enable_x64", True)
    target.mkdir()
    if "checkpoint" in inspect.signature(jde.minimize).parameters:
        checkpoints.write(target)
    commands = _commands(checkout)
    public = {"names": _names(checkout), "flags": commands, "pickled": _pickled_names()}
    (target / "public.json").write_text(json.dumps(public, indent=0) + "\n")
    saved = {
        "jax": jax.__version__,
        "states": dict(_states()),
        "results": dict(_results()),
        "problems": dict(_problems()),
        "others": _others(),
        "studies": {
            name: _study(name, target) for name, (module, *_) in STUDIES.items() if module in commands
        },
    }
    (target / "saved.pickle.gz").write_bytes(gzip.compress(pickle.dumps(saved), mtime=0))


def main(checkout, name):
    """Starts a process that imports the release's jde under its own version number, and today's `tests`."""
    here, checkout = Path(__file__).resolve().parent, Path(checkout).resolve()
    version = tomllib.loads((checkout / "pyproject.toml").read_text())["project"]["version"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "tests").symlink_to(here.parent)
        Path(folder, f"jde-{version}.dist-info").mkdir()
        Path(folder, f"jde-{version}.dist-info", "METADATA").write_text(f"Name: jde\nVersion: {version}\n")
        variables = {"PYTHONPATH": os.pathsep.join([folder, str(checkout)]), "XDG_CACHE_HOME": folder}
        code = "import sys; from tests.releases.write import Path, _write; _write(*map(Path, sys.argv[1:]))"
        words = [sys.executable, "-c", code, checkout, here / name]
        subprocess.run(words, cwd=folder, env=os.environ | variables, check=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

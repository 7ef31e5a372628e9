"""The names of the classes. import-linter checks the direction of the imports."""

import collections
import re
from pathlib import Path

import jde

PACKAGE = Path(jde.__file__).parent


def test_a_class_name_has_one_meaning():
    """An algorithm's own state, notes and lessons have the same names in every file."""
    names = collections.Counter(
        name
        for path in PACKAGE.rglob("*.py")
        for name in re.findall(r"^class (\w+)", path.read_text("utf-8"), re.M)
    )
    assert {name for name, count in names.items() if count > 1} <= {"Search", "Notes", "Lessons"}

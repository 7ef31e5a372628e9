"""The search box."""

from typing import Any

from jde._record import Record


class Bounds(Record):
    """A box, whose two sides are arrays or matching pytrees of arrays."""

    lower: Any
    upper: Any

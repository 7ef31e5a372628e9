"""Calls for workers, and what every kind of workers can do."""

import contextvars
import dataclasses
import io
import pickle
import threading
import types
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Protocol

from jde.core.record import Record, static
from jde.solve.python import sending
from jde.study.errors import Refusal, explain
from jde.study.run.case import Hardware

ATTEMPTS = 3
MOST_IN_FLIGHT = 4  # Tasks that share the devices of one process.

called_off: contextvars.ContextVar[threading.Event] = contextvars.ContextVar("called_off")
"""A thread cannot be killed as a process can, so one that runs tasks is told to stop through this."""


def is_called_off() -> bool:
    return called_off.get(threading.Event()).is_set()


@dataclass(frozen=True)
class Failure:
    """What a task gives if its call raises."""

    reason: str


@dataclass(frozen=True)
class Task:
    """A call for a worker. Tasks with the same `program` share a compilation.

    Attributes:
        share: How much of the worker's devices it needs.
        sequel: Is asked, once the result has been used, for a task that goes on from it.
    """

    name: str
    program: Hashable
    call: Callable[[], Any]
    share: Fraction = Fraction(1)
    sequel: Callable[[], "Task | None"] | None = None

    def packed(self) -> bytes:
        """The call as bytes. Functions and classes that a worker cannot import, a notebook's, go with it."""
        buffer = io.BytesIO()
        try:
            _Pickler(buffer).dump(self.call)
        except (pickle.PicklingError, TypeError) as error:
            raise Refusal(
                f"{self.name} cannot be sent to a worker ({error}); "
                "define it in a module, and name it as module:name"
            ) from None
        return buffer.getvalue()


def attempt(call: bytes | Callable[[], Any]) -> Any:
    """The result of a call, packed or not, or else its failure."""
    try:
        return (pickle.loads(call) if isinstance(call, bytes) else call)()
    except Exception as error:
        return Failure(explain(error))


class Workers(Protocol):
    group_evals: int
    """Short runs travel together, until their budgets add up to this."""

    def count(self) -> int:
        """How many tasks run at once."""

    def hardware(self) -> Hardware:
        """The devices of a worker."""

    def map(self, tasks: Sequence[Task]) -> Iterator[tuple[int, Any]]:
        """Each task's index and its result or `Failure`, as they finish. A sequel has the same index."""

    def close(self) -> None:
        """Stops all work at once."""


class _Pickler(sending.Pickler):
    """Rebuilds a subclass of `Record` with its fields in place.

    cloudpickle makes an empty class and then fills it. A record becomes a pytree when its class is made, so
    it would have no leaves of its own, and under `jit` every option would fall back to its default.
    """

    def reducer_override(self, obj: Any) -> Any:
        reduced = super().reducer_override(obj)
        if reduced is NotImplemented or not (isinstance(obj, type) and issubclass(obj, Record)):
            return reduced
        fields: Any = dataclasses.fields(obj)  # type: ignore[arg-type]
        is_static = {field.name: bool(field.metadata.get("static")) for field in fields}
        return _record_class, (obj.__name__, obj.__bases__, tuple(is_static.items())), *reduced[2:]


def _record_class(name: str, bases: tuple[type, ...], fields: tuple[tuple[str, bool], ...]) -> type:
    namespace = {field: static(None) if is_static else None for field, is_static in fields}
    namespace["__annotations__"] = dict.fromkeys(namespace, Any)
    return types.new_class(name, bases, exec_body=lambda body: body.update(namespace))

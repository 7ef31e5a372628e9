"""The one loop over steps. A step proposes points, evaluates them, records them, and tells the search."""

import dataclasses
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jde._xla.compiler import tuned
from jde._xla.rare import in_this_lane
from jde.core.state import Proposal
from jde.solve.call import Call
from jde.solve.state import RunState

MOST_IDLE_STEPS = 100
"""A phase hands over to the next after this many steps in a row that had no point to evaluate.

So every run ends, whatever its phases propose. With `jit=False` the `Ledger` counts these steps, and also
limits those whose points cost no budget.
"""


@dataclasses.dataclass(frozen=True)
class Phase:
    """A part of a run in which one search takes the steps, and the state keeps its shapes.

    Phases that are equal share the compiled loop, so a field that only `enter` reads is not compared.
    """

    fields: ClassVar[tuple[str, ...]] = ("log", "local")
    """The parts of the state that its steps use."""

    is_tuned: ClassVar[bool] = True

    def enter(self, call: Call, state: RunState) -> RunState:
        """The state for its first step. It evaluates nothing."""
        raise NotImplementedError

    def stays(self, call: Call, state: RunState) -> Array:
        """Whether the next step is one of its own."""
        raise NotImplementedError

    def propose(self, call: Call, state: RunState) -> Proposal:
        raise NotImplementedError

    def absorb(self, call: Call, state: RunState, proposal: Proposal, ranks: Array, details: Any) -> RunState:
        """The state once the log and the search have learnt what the proposal gave."""
        raise NotImplementedError

    def step(self, call: Call, state: RunState) -> RunState:
        """A whole step, where the program itself evaluates."""
        proposal = self.propose(call, state)
        return self.absorb(call, state, proposal, *call.problem.evaluate(proposal.x, state.log.total))

    def part(self, state: RunState) -> RunState:
        return RunState(**{name: getattr(state, name) for name in self.fields}, pending=state.pending)

    def joined(self, state: RunState, part: RunState) -> RunState:
        return state.replace(**{name: getattr(part, name) for name in (*self.fields, "pending", "news")})

    def with_news(self, call: Call, state: RunState, may_stay: Any = True) -> RunState:
        total, is_open = state.log.total, state.log.is_open(call.watch)
        stays = is_open & self.stays(call, state) & may_stay
        news = is_open, stays, total.steps % np.uint32(2**31), total.evals
        return state.replace(news=jnp.stack([item.astype(total.evals.dtype) for item in news]))


def advance(phase: Phase, call: Call, state: RunState, pause: Array | None = None) -> RunState:
    """Takes steps while the run is open, stays in its phase, and has not idled for `MOST_IDLE_STEPS`.

    `pause` limits the steps and the evaluations, and the state then comes back with its news. The loop never
    pauses after an idle step, so the state need not count those. A lane that is allowed no step has left.
    """
    first = state.log.total
    if state.run is not None:  # A state has the box in each lane, where the call may have it once for all.
        lower, upper = map(jnp.asarray, call.problem.search_box())
        state = state.replace(run=state.run.replace(lower=lower, upper=upper))

    def goes_on(carry: tuple[RunState, Array]) -> Array:
        state, idle = carry
        is_open = state.log.is_open(call.watch) & phase.stays(call, state) & (idle < MOST_IDLE_STEPS)
        if pause is None:
            return is_open
        steps, evals = state.log.total.steps - first.steps, state.log.total.evals - first.evals
        return is_open & ((idle > 0) | ((steps < pause[0].astype(steps.dtype)) & (evals < pause[1])))

    def step(carry: tuple[RunState, Array]) -> tuple[RunState, Array]:
        """Under `vmap` a stopped lane takes steps in vain. With no budget left it needs no rare one."""
        state, idle = carry
        if (run := state.run) is not None:
            budget = jnp.where(in_this_lane(goes_on(carry)), run.max_evals, run.evals)
            state = state.replace(run=run.replace(max_evals=budget))
        new = phase.step(call, state)
        return new, jnp.where(new.log.total.evals > state.log.total.evals, 0, idle + 1)

    def loop() -> tuple[RunState, Array]:
        return lax.while_loop(goes_on, step, (state, jnp.int32(0)))

    last, idle = tuned(loop) if phase.is_tuned else loop()
    return last if pause is None else phase.with_news(call, last, (idle < MOST_IDLE_STEPS) & (pause[0] > 0))

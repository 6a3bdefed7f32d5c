"""The compiled propagation of the kets that make up a density matrix of low rank."""

from ergopulse._propagation.compiler.decorators import kernel
from ergopulse._propagation.compiler.thread_pool import ThreadPool
from ergopulse._propagation.low_rank.dissipative_step import Kraus, Truncation, dissipative_step
from ergopulse._propagation.low_rank.unitary_step import UnitaryStep, unitary_step
from ergopulse._propagation.staged_propagator import Plan
from ergopulse._runtime.arrays import Array


@kernel
def propagate(
    unitary: UnitaryStep,
    kraus: Kraus,
    truncation: Truncation,
    plan: Plan,
    first: int,
    last: int,
    allowed: float,
    state: Array,
    tape: Array,
    gradient: Array,
    backward: bool,
    pool: ThreadPool,
) -> None:
    """Run a range of stages. Going backward needs the adjoint Kraus operators."""
    for done in range(last - first):
        stage = last - 1 - done if backward else first + done
        taped, jump = tape[plan.marks[stage] - plan.marks[first] :], plan.jumps[stage]
        if jump < 0:
            unitary_step(unitary, plan, stage, allowed, state, taped, gradient, backward, pool)
        else:
            dissipative_step(
                kraus, jump, plan.widths[stage], state, taped, backward, truncation, pool
            )

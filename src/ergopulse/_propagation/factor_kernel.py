"""The compiled sweep of the kets that make up a density matrix of low rank."""

from ergopulse._arrays import Array
from ergopulse._propagation.compiling import kernel
from ergopulse._propagation.damping import Kraus, Truncating, damp
from ergopulse._propagation.staged import Plan
from ergopulse._propagation.team import Team
from ergopulse._propagation.turning import Turning, turn


@kernel
def sweep(
    turning: Turning,
    kraus: Kraus,
    truncating: Truncating,
    plan: Plan,
    first: int,
    last: int,
    allowed: float,
    state: Array,
    tape: Array,
    gradient: Array,
    backward: bool,
    team: Team,
) -> None:
    """Run a range of stages. Going backward needs the adjoint Kraus operators."""
    for done in range(last - first):
        stage = last - 1 - done if backward else first + done
        taped, jump = tape[plan.marks[stage] - plan.marks[first] :], plan.jumps[stage]
        if jump < 0:
            turn(turning, plan, stage, allowed, state, taped, gradient, backward, team)
        else:
            damp(kraus, jump, plan.widths[stage], state, taped, backward, truncating, team)

"""The ergotropy of a state that the user brings."""

from typing import Any

import numpy as np

from ergopulse._problem.values import user_matrices
from ergopulse._runtime.errors import InputError


def ergotropy(state: Any, hamiltonian: Any) -> float:
    """tr(ρH) − min_U tr(UρU†H): the work that unitaries can extract, in the units of H.

    `state` is a ket or a density matrix. Both arguments are arrays or QuTiP objects. A state
    that a solver's error has moved by up to 1e-4 counts as the nearest true state.

    >>> ergotropy([[0.25, 0], [0, 0.75]], [[0, 0], [0, 2]])
    1.0
    """
    operator = user_matrices.hermitian_matrix(hamiltonian, "hamiltonian").toarray()
    rho = user_matrices.density_matrix(state, "state")
    if rho.shape != operator.shape:
        raise InputError(
            f"state: expected dimension {len(operator)} as in the hamiltonian, got {len(rho)}"
        )
    user_matrices.check_tensor_order({"the hamiltonian": hamiltonian, "state": state})
    passive = np.linalg.eigvalsh(rho)[::-1] @ np.linalg.eigvalsh(operator)
    return max(float(np.vdot(operator, rho).real - passive), 0.0)

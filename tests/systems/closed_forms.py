"""Small systems whose figures are known in closed form."""

import numpy as np

import ergopulse as ep

X = np.array([[0, 1], [1, 0]])


Y = np.array([[0, -1j], [1j, 0]])


EXCITED = np.diag([0, 1])


def lone_qubit(controls, duration=1.0, steps=10, **model):
    """One qubit that is its own battery, with no drift and no ramp."""
    model = {"drift": np.zeros((2, 2)), "start": [1, 0], "battery_hamiltonian": EXCITED, **model}
    return ep.Problem(
        model=ep.Model(controls=controls, battery=[0], **model),
        time={"duration": duration, "steps": steps, "ramp": 0},
    )


LOWER = np.array([[0, 1], [0, 0]])

"""What each kind of control adds to the Hamiltonian. Everything else follows from the operator."""

# {on} stands for each member that the control acts on. The coupling has no operator of its own:
# it multiplies the terms that join those members to the other side of the battery's boundary.
KINDS: dict[str, str | None] = {
    "drive": "-x({on})",
    "squeezing": "({on}^2 + h.c.) / 2",
    "coupling": None,
    "detuning": "n({on})",
}

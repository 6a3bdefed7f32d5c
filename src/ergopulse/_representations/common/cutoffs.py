"""What a representation leaves out."""

from dataclasses import dataclass, replace

from ergopulse._network.network import Group


@dataclass(frozen=True)
class Cutoffs:
    """The truncations of a state space and of the time grid.

    `levels` are the Fock cutoffs by part. `excitations` are the most outside the battery and within
    it, or None for no limit. With a `rank`, the density matrix is kept as that many kets, and takes
    a dissipative step at least once in the time `splitting`. Each of the `halvings` cuts every time
    step in two. Each exact bath is fitted with so many `exponentials`, whose modes hold
    `depth` quanta in all, or more of the cheap ones. The fits allow for a pulse that moves and
    splits the system's lines by the `spread`.
    """

    levels: tuple[tuple[str, int], ...] = ()
    excitations: tuple[int | None, int | None] = (None, None)
    rank: int | None = None
    splitting: float = 0.0
    halvings: int = 0
    exponentials: int = 0
    depth: int = 0
    spread: float = 0.0

    def of_the_space(self) -> "Cutoffs":
        """These cutoffs without those that only choose the time steps."""
        return replace(self, splitting=0.0, halvings=0)

    def of_the_system(self) -> "Cutoffs":
        """These cutoffs without those of the baths."""
        return replace(self, exponentials=0, depth=0, spread=0.0)

    def levels_of(self, group: Group) -> int:
        return group.site.size or dict(self.levels)[group.part]

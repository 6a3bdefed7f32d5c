"""From a call such as "renyi(s[0:2], 2)" to the numbers of the state that a formula reads."""

from collections.abc import Sequence

import numpy as np

from ergopulse._expressions import arithmetic
from ergopulse._expressions.syntax import Node, TextFault
from ergopulse._measures.catalogue import MEASURES
from ergopulse._network.measures import Measure, Subsystem
from ergopulse._network.network import DIAGONAL_STARTS, Network
from ergopulse._network.operator_strings import Operator, charge
from ergopulse._network.subsystems import averaged_on, shared_places
from ergopulse._problem.translation.assembly import Assembly
from ergopulse._problem.translation.group_layout import Layout, singled_out
from ergopulse._problem.translation.operator_sums import Keys, Symbols, read_sum
from ergopulse._problem.translation.subsystem_text import (
    Energies,
    Members,
    battery_members,
    members_named,
)
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError
from ergopulse._runtime.unsupported import Unsupported

# Of the whole battery, these are figures.
_FIGURES = ("energy", "ergotropy", "entropy")


class MeasureReader:
    """Collects a problem's distinct `measures` and `expectations`, each under a key of its own.

    `turning` has the keys of those that would change in a rotating frame.
    """

    def __init__(self, assembly: Assembly, symbols: Symbols) -> None:
        self._network, self._symbols = assembly.network, symbols
        self._energies = Energies(assembly.layout, assembly.stored) if assembly.layout else None
        self.measures: dict[Measure, str] = {}
        self.expectations: dict[Operator, str] = {}
        self.turning: set[str] = set()

    def expectation(self, key: str, text: str, node: Node) -> list[tuple[complex, str]]:
        """The mean of any operator, as a sum of those of Hermitian ones with factors."""
        operator = averaged_on(self._network, self._operator(key, text, node))
        adjoint, terms = operator.adjoint(), list[tuple[complex, str]]()
        for factor, part in ((1, 0.5 * (operator + adjoint)), (1j, -0.5j * (operator - adjoint))):
            size = max(map(abs, operator.strings.values()), default=0.0)
            if factor == 1 or any(abs(value) > 1e-13 * size for value in part.strings.values()):
                name = self.expectations.setdefault(part, f"expectation {len(self.expectations)}")
                terms.append((factor, name))
                self.turning |= set() if self._network.conserves(part) else {name}
        return terms

    def measure(self, key: str, text: str, node: Node) -> str:
        """The key of a call or a bare name, or the name of the figure that it is."""
        if self._energies is None:
            raise TextFault(Unsupported.MEASURE_OF_A_MODEL.message(name=node.text), node.place)
        name, network, definition = str(node.text), self._network, MEASURES[node.text]
        arguments, label = self._arguments(node), _label(text, node)
        subsystems, number = list[Subsystem](), 0.0
        for kind, argument in zip(definition.arguments, arguments, strict=True):
            if kind in ("α", "n"):
                assert argument is not None
                number = self._number(kind, argument)
            elif kind == "O":
                assert argument is not None
                subsystems.append(self._operator(key, text, argument, is_hermitian=True))
            else:
                subsystems.append(self._subsystem(text, argument, kind, subsystems))
        if name == "renyi" and number == 1:
            name = "entropy"
        if name == "magic":
            self._require_few_qubits(subsystems[0], node)
        if definition.energy == "of all":
            linked = self._energies.of_all(subsystems[0].text, subsystems[0].pieces)
            name, subsystems = (name, list(linked)) if linked else ("ergotropy", subsystems)
        if name in _FIGURES and _is_the_battery(subsystems[0], network):
            return name
        if MEASURES[name].energy == "within":
            subsystems[0] = self._energies.within(subsystems[0].text, subsystems[0].pieces)
        measure = Measure(name, label, tuple(subsystems), number)
        own = self.measures.setdefault(measure, f"{name} {len(self.measures)}")
        self.turning |= {own} if self._turns(measure) else set()
        return own

    def _turns(self, measure: Measure) -> bool:
        if any(charge(string) for s in measure.subsystems for string in s.operator.strings):
            return True
        starts = (group.site.start.kind for group in self._network.groups)
        is_at_rest = measure.name == "bures_angle" and all(s in DIAGONAL_STARTS for s in starts)
        return MEASURES[measure.name].is_local_to_a_frame and not is_at_rest

    def _arguments(self, node: Node) -> Sequence[Node | None]:
        """None stands for the whole battery."""
        wanted = MEASURES[node.text].arguments
        if len(node.children) == len(wanted):
            return node.children
        if not node.children and wanted == ("A",):
            return [None]
        form = f"{node.text}({', '.join(wanted)})" if wanted else f"{node.text}, with no argument"
        raise TextFault(f"expected the form {form}", node.place)

    def _number(self, kind: str, node: Node) -> float:
        (scope := self._symbols.scope).require_indices(node)
        value = arithmetic.value_of(node, scope.numbers(node))
        if kind == "n":
            if not 1 <= (n := arithmetic.whole_numbers(value, node, "n")) <= limits.WORK_MOMENT:
                raise TextFault(f"expected n from 1 to {limits.WORK_MOMENT}, got {n}", node.place)
            return float(n)
        if np.iscomplexobj(value) or not 0.5 <= value <= limits.MAGNITUDE:
            message = (
                f"expected α of at least 1/2, as round-off decides the lower ones, got {value}"
            )
            raise TextFault(message, node.place)
        return float(value)

    def _subsystem(
        self, text: str, node: Node | None, kind: str, earlier: Sequence[Subsystem]
    ) -> Subsystem:
        if node is None:
            return Subsystem("the battery", tuple(battery_members(self._network)))
        members = members_named(node, self._network, self._symbols.scope)
        for taken in (piece for subsystem in earlier for piece in subsystem.pieces):
            for shared in filter(None, (shared_places(taken, places) for places in members)):
                label = self._network.label(shared[0])
                raise TextFault(f"both subsystems have {label}; they must share none", node.place)
        subsystem = Subsystem(_label(text, node), tuple(members))
        if kind in "ab" and (subsystem.count > 1 or not self._are_qubits(members)):
            raise TextFault("expected one qubit; for any others, use negativity", node.place)
        return subsystem

    def _are_qubits(self, members: Members) -> bool:
        assert self._energies is not None
        return all(site.size == 2 for site in self._energies.sites(members))

    def _require_few_qubits(self, subsystem: Subsystem, node: Node) -> None:
        if not self._are_qubits(subsystem.pieces):
            raise TextFault(f"magic is for qubits, and {subsystem.text} has others", node.place)
        if subsystem.count > limits.MAGIC_QUBITS:
            message = (
                f"magic sums over 4^{subsystem.count} Pauli strings here; take at most "
                f"{limits.MAGIC_QUBITS} qubits"
            )
            raise TextFault(message, node.place)

    def _operator(
        self, key: str, text: str, node: Node, *, is_hermitian: bool = False
    ) -> Subsystem:
        """An operator on the members that it acts on. It singles out none in the network."""
        if self._energies is None:
            raise InputError(Unsupported.MEASURE_OF_A_MODEL.message(name="an operator"))
        parts = self._symbols.parts
        parsed = read_sum(Keys(key, key, key), text, None, 1.0, self._symbols, "observable", node)
        layout = Layout(parts, singled_out(parsed, parts, is_jump=False))
        operator = (layout.hermitian(parsed) if is_hermitian else layout.pieces(parsed)).total()
        used = sorted({k for string in operator.strings for k, _ in string})
        if is_hermitian and not used:
            raise TextFault("expected an operator on some member", node.place)
        operator = operator.renumbered({k: new for new, k in enumerate(used)})
        return Subsystem(_label(text, node), tuple(layout.groups[k].places for k in used), operator)


def _is_the_battery(subsystem: Subsystem, network: Network) -> bool:
    if subsystem.count != network.cell_count:
        return False
    others = (network.groups[k].places for k in network.others)
    return not any(shared_places(piece, places) for places in others for piece in subsystem.pieces)


def _label(text: str, node: Node) -> str:
    """A name, a call or an argument as it is written."""
    depth, is_whole = 0, node.kind in ("name", "call")
    if node.kind == "name":
        return node.written
    for end, character in enumerate(text[node.place :], node.place):
        depth += (character in "([") - (character in ")]")
        if depth < 0 or (not depth and character == ","):
            return text[node.place : end].strip()
        if is_whole and not depth and character == ")":
            return text[node.place : end + 1]
    return text[node.place :]

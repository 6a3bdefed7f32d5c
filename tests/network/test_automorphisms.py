"""The symmetries of linked cells, against known group orders and a trial of every permutation."""

import sys
from dataclasses import replace
from itertools import combinations, permutations, product
from math import factorial

import numpy as np
import pytest

import ergopulse as ep
from ergopulse._network.link_symmetry import link_symmetry
from ergopulse._network.operator_strings import Operator
from ergopulse._network.site_operators import SiteOperator
from ergopulse._problem.problem import resolve


@pytest.fixture(autouse=True)
def _without_igraph(monkeypatch):
    monkeypatch.setitem(sys.modules, "igraph", None)


@pytest.fixture(scope="module")
def cell():
    """A network of one cell, to be copied."""
    network = resolve(ep.example("budget").replace({"battery.cells": 1})).dynamics.network
    return replace(network, groups=(network.groups[network.cells[0]],))


def network_of(cell, groups, *operators):
    drift, *controls = map(Operator, operators)
    rest = {"held": Operator(), "stored": Operator(), "controls": tuple(controls)}
    return replace(cell, groups=tuple(groups), drift=drift, **rest)


def graph(vertices, are_linked):
    vertices = list(vertices)
    pairs = combinations(range(len(vertices)), 2)
    return len(vertices), [(i, j) for i, j in pairs if are_linked(vertices[i], vertices[j])]


def ring(size):
    return size, [(k, (k + 1) % size) for k in range(size)]


def chain(size):
    return size, ring(size)[1][:-1]


def side_by_side(*graphs):
    size, links = 0, []
    for count, own in graphs:
        size, links = size + count, links + [(size + i, size + j) for i, j in own]
    return size, links


def complement(size, links):
    taken = set(map(frozenset, links))
    return graph(range(size), lambda i, j: {i, j} not in taken)


def square(side, are_linked):
    """A graph on a square, whose links depend on the two differences of the coordinates."""
    points = product(range(side), repeat=2)
    return graph(points, lambda a, b: are_linked(b[0] - a[0], b[1] - a[1]))


def projective_plane(prime):
    points = [p for p in product(range(prime), repeat=3) if next(filter(None, p), 0) == 1]
    meet = np.argwhere(np.inner(points, points) % prime == 0).tolist()
    return 2 * len(points), [(i, len(points) + j) for i, j in meet]


# Both are strongly regular with the parameters (16, 6, 2, 2), so refinement cannot tell them apart.
ROOK = square(4, lambda x, y: x * y == 0)
SHRIKHANDE = square(
    4, lambda x, y: (x % 4, y % 4) in {(0, 1), (0, 3), (1, 0), (3, 0), (1, 1), (3, 3)}
)
TWO_OF_EACH = side_by_side(ROOK, SHRIKHANDE, ROOK, SHRIKHANDE)
FRUCHT_CHORDS = [
    (k, (k + step) % 12) for k, step in enumerate([-5, -2, -4, 2, 5, -2, 2, 5, -2, -5, 4, 2])
]
# Each with its group's order and its number of orbits.
KNOWN = {
    "ring of 12": (ring(12), 24, 1),
    "ring of 1000": (ring(1000), 2000, 1),
    "chain of 999": (chain(999), 2, 500),
    "grid": (square(8, lambda x, y: abs(x) + abs(y) == 1), 8, 10),
    "complete bipartite": (
        graph(range(12), lambda a, b: a < 5 <= b),
        factorial(5) * factorial(7),
        2,
    ),
    "Petersen": (graph(combinations(range(5), 2), lambda a, b: not {*a} & {*b}), 120, 1),
    "Frucht": ((12, ring(12)[1] + FRUCHT_CHORDS), 1, 12),
    "hypercube": (graph(range(64), lambda a, b: (a ^ b).bit_count() == 1), 64 * factorial(6), 1),
    "Paley": (graph(range(29), lambda a, b: pow(b - a, 14, 29) == 1), 29 * 14, 1),
    "rook": (ROOK, 1152, 1),
    "Shrikhande": (SHRIKHANDE, 192, 1),
    "two of each": (TWO_OF_EACH, (2 * 1152 * 192) ** 2, 2),
    "their complement": (complement(*TWO_OF_EACH), (2 * 1152 * 192) ** 2, 2),
    "projective plane": (projective_plane(5), 2 * 372_000, 1),
    "pairs": (side_by_side(*[chain(2)] * 100), 2**100 * factorial(100), 1),
    "unlike rings": (side_by_side(*[ring(30), ring(31)] * 3), (6 * 60**3) * (6 * 62**3), 2),
}
UP, DOWN = SiteOperator(1, 0), SiteOperator(0, 1)


@pytest.mark.parametrize("name", KNOWN)
def test_known_groups(cell, name):
    (size, links), order, orbits = KNOWN[name]
    places = np.random.default_rng(0).permutation(size).tolist()
    ends = [(places[i], places[j]) for pair in links for i, j in (pair, pair[::-1])]
    hopping = {tuple(sorted([(i, UP), (j, DOWN)])): 1.0 for i, j in ends}
    found = link_symmetry(network_of(cell, cell.groups * size, hopping))
    assert (found.order, len(found.orbits(range(size)))) == (order, orbits)
    assert all(moved(hopping, move) == hopping for move in found.moves)


def moved(words, move):
    return {tuple(sorted((move[k], a) for k, a in word)): value for word, value in words.items()}


def generated(moves, size):
    group = {tuple(range(size))}
    fresh = group
    while fresh := {tuple(move[k] for k in known) for known in fresh for move in moves} - group:
        group |= fresh
    return group


def check_a_random_network(cell, seed):
    """Five cells and a charger. Words have up to four letters, and come with their images."""
    random, (own,) = np.random.default_rng(seed), cell.groups
    pair, charger = replace(own, places=(0, 1)), replace(own, site=replace(own.site, battery=False))
    groups = [*(pair if random.random() < 0.1 else own for _ in range(5)), charger]
    planted = generated([(*random.permutation(5).tolist(), 5)], 6)
    operators = [{}, {}]
    for _ in range(random.integers(1, 4)):
        owners = random.integers(6, size=random.integers(1, 5)).tolist()
        word = tuple((k, (UP, DOWN)[random.random() < 0.3]) for k in owners)
        words, value = operators[random.integers(2)], (1, 1, 1j)[random.integers(3)]
        for move in planted:
            words |= moved({word: value}, move)
    expected = {
        move
        for move in ((*images, 5) for images in permutations(range(5)))
        if [groups[k] for k in move] == groups and all(moved(w, move) == w for w in operators)
    }
    found = link_symmetry.__wrapped__(network_of(cell, groups, *operators))
    assert (found.order, generated(found.moves, 6)) == (len(expected), expected), seed


def test_random_networks_against_every_permutation(cell):
    for seed in range(150):
        check_a_random_network(cell, seed)


def test_hashes_that_all_collide_change_no_group(cell, monkeypatch):
    def constant(numbers):
        return np.zeros(numbers.shape, dtype=np.uint64)

    monkeypatch.setattr("ergopulse._network.automorphisms._hashed", constant)
    for seed in range(30):
        check_a_random_network(cell, seed)

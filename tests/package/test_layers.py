"""Imports run one way, from the command line down to the runtime."""

import ast
import graphlib
from collections import defaultdict
from pathlib import Path

import ergopulse as ep

LAYERS = [
    "_cli",
    "_studies",
    "_api",
    "_io _display",
    "_analysis",
    "_optimization",
    "_simulation",
    "_goals",
    "_representations",
    "_propagation _problem",
    "_setup",
    "_results",
    "_measures",
    "_figures",
    "_network _pulses",
    "_baths _charts",
    "_expressions _files",
    "_runtime",
]


def folders_and_their_imports():
    package, found = Path(ep.__file__).parent, defaultdict(set)
    for path in (path for path in package.rglob("*.py") if path.parent != package):
        own = path.parent.relative_to(package).parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("ergopulse."):
                parts = tuple(node.module.split(".")[1:])
                found[own] |= {parts if package.joinpath(*parts).is_dir() else parts[:-1]}
    return {own: imported - {own, ()} for own, imported in found.items()}


def test_imports_run_downward():
    height = {name: -place for place, names in enumerate(LAYERS) for name in names.split()}
    for own, imported in folders_and_their_imports().items():
        for other in imported:
            assert other[0] == own[0] or height[other[0]] < height[own[0]], (own, other)


def test_no_folders_import_each_other():
    graphlib.TopologicalSorter(folders_and_their_imports()).prepare()

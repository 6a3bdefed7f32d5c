"""What the package needs to run, against what it declares."""

import ast
import re
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import ergopulse as ep

SOURCE = Path(ep.__file__).parent
PROJECT = tomllib.loads((SOURCE.parents[1] / "pyproject.toml").read_text())["project"]
REQUIRED = [Requirement(line) for line in PROJECT["dependencies"]]
GPL = re.compile(r"\b[AL]?GPL|General Public Licen[cs]e", re.IGNORECASE)


def imports(node, is_eager=True):
    """Each package imported, and whether that happens as soon as the module is."""
    if isinstance(node, ast.Import):
        yield from ((alias.name.partition(".")[0], is_eager) for alias in node.names)
    elif isinstance(node, ast.ImportFrom) and not node.level:
        yield node.module.partition(".")[0], is_eager
    elif isinstance(node, ast.Call) and ast.unparse(node.func) == "import_extra":
        yield ast.literal_eval(node.args[0]).partition(".")[0], False
    is_for_types = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
    waits = is_for_types or isinstance(node, ast.FunctionDef)
    for child in ast.iter_child_nodes(node):
        yield from imports(child, is_eager and not waits)


def names(requirements):
    return {canonicalize_name(requirement.name) for requirement in requirements}


def test_every_import_is_declared():
    """An extra may be imported too, but only by the function that needs it."""
    extras = PROJECT["optional-dependencies"]
    offered = [Requirement(r) for name in extras.keys() - {"dev", "docs"} for r in extras[name]]
    # dask[distributed] brings the package of that name.
    optional = names(offered) | {extra for requirement in offered for extra in requirement.extras}
    found = {
        pair for path in SOURCE.rglob("*.py") for pair in imports(ast.parse(path.read_bytes()))
    }
    assert ("numpy", True) in found
    undeclared = {
        package
        for package, is_eager in found
        if package not in {*sys.stdlib_module_names, "ergopulse"}
        and canonicalize_name(package) not in names(REQUIRED) | (set() if is_eager else optional)
    }
    assert undeclared == set()


def installed_with(requirements):
    """The names of these and of all that they require, on this platform."""
    waiting, seen = [(requirement, "") for requirement in requirements], set()
    while waiting:
        requirement, wanted = waiting.pop()
        if requirement.marker is None or requirement.marker.evaluate({"extra": wanted}):
            name = canonicalize_name(requirement.name)
            for extra in {"", *requirement.extras}:
                if (name, extra) not in seen:
                    seen.add((name, extra))
                    waiting += [
                        (Requirement(line), extra) for line in metadata.requires(name) or ()
                    ]
    return {name for name, _ in seen}


def licence(name):
    """A package's own licence. The free text comes last, since it may quote those of its tools."""
    fields = metadata.metadata(name)
    classifiers = [line for line in fields.get_all("Classifier", []) if line.startswith("License")]
    return fields.get("License-Expression") or "; ".join(classifiers) or fields.get("License", "")


def test_no_required_package_is_under_the_gpl():
    licences = {name: licence(name) for name in installed_with(REQUIRED)}
    assert licences.keys() > names(REQUIRED)
    assert {name: text for name, text in licences.items() if not text or GPL.search(text)} == {}


@pytest.mark.parametrize(
    ("name", "last", "next_one"), [("numba", "0.62.1", "0.63.0"), ("llvmlite", "0.45.1", "0.46.0")]
)
def test_only_intel_macs_are_held_to_their_last_wheels(name, last, next_one):
    def allows(version, machine):
        mac = {"sys_platform": "darwin", "platform_machine": machine}
        own = [r for r in REQUIRED if r.name == name and (not r.marker or r.marker.evaluate(mac))]
        return all(version in requirement.specifier for requirement in own)

    assert allows(last, "x86_64")
    assert not allows(next_one, "x86_64")
    assert allows(next_one, "arm64")

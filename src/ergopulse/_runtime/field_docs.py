"""The string under each field of a class, which Python discards, read back from the source.

`help` and the manual's reference both show these strings, so a field is described only once.
"""

import ast
import inspect
import sys
import textwrap
from collections.abc import Mapping
from functools import cache
from itertools import pairwise


def field_docs(cls: type) -> dict[str, str]:
    """The descriptions of a class's own and inherited fields, by name. Empty without the source."""
    docs: dict[str, str] = {}
    for base in reversed(cls.__mro__):
        if base.__module__.startswith("ergopulse."):
            docs |= _docs_by_class(base.__module__).get(base.__name__, {})
            docs |= vars(base).get("_field_docs", {})
    return docs


def list_fields(cls: type, title: str, labels: Mapping[str, str]) -> None:
    """Append a section to the class's docstring: each field's label, then its description."""
    docs = field_docs(cls)
    lines = [inspect.cleandoc(cls.__doc__ or ""), "", title, "-" * len(title)]
    for name, label in labels.items():
        lines += [label, *(f"    {line}" for line in textwrap.wrap(docs.get(name, ""), 72))]
    cls.__doc__ = "\n".join(lines)


@cache
def _docs_by_class(module: str) -> dict[str, dict[str, str]]:
    try:
        tree = ast.parse(inspect.getsource(sys.modules[module]))
    except (OSError, TypeError, SyntaxError):  # installed as bytecode, or edited since the import
        return {}
    return {node.name: _docs(node) for node in tree.body if isinstance(node, ast.ClassDef)}


def _docs(definition: ast.ClassDef) -> dict[str, str]:
    docs = {}
    for pair in pairwise(definition.body):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(ast.Constant(str(text))):
                docs[name] = " ".join(text.split())
    return docs

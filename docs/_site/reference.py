"""The reference as Markdown, from signatures, docstrings and the command line's own help."""

import ast
import dataclasses
import inspect
import json
import re
import textwrap
from functools import cache
from itertools import pairwise
from typing import get_args

import typer

import ergopulse as ep
from ergopulse._cli.commands import app
from ergopulse._problem.schema.base_table import Table, plain
from ergopulse._problem.schema.tables import Members
from ergopulse._results import summary

TABLES = {
    "Every part": Members,
    "`[parts.NAME]`": ep.Part,
    "`[charger]`": ep.Charger,
    "`[battery]`": ep.Battery,
    "`[terms.NAME]`": ep.Term,
    "`[jumps.NAME]`": ep.Jump,
    "`[time]`": ep.Time,
    "`[controls.NAME]`": ep.Control,
    "`[goal]`": ep.Goal,
    "`[method]`": ep.Method,
}


@cache
def _definition(thing):
    return ast.parse(textwrap.dedent(inspect.getsource(thing))).body[0]


def attributes(cls):
    """The public attributes that a class itself declares: their type and docstring, by name."""
    found = {}
    for node, following in pairwise([*_definition(cls).body, None]):
        if isinstance(node, ast.AnnAssign) and not node.target.id.startswith("_"):
            text = following.value.value if _is_docstring(following) else ""
            found[node.target.id] = _type(node.annotation), " ".join(text.split())
    return found


def _type(node):
    """An annotation without its validators."""
    is_annotated = ast.unparse(node).startswith("Annotated[")
    return ast.unparse(node.slice.elts[0] if is_annotated else node)


def _is_docstring(node):
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _prose(thing, *, examples=True):
    """A docstring, with its doctests fenced or left out."""
    text = inspect.cleandoc(thing.__doc__ or "")
    fenced = r"```pycon\n\g<0>\n```" if examples else ""
    return re.sub(r"^>>> .*(\n.+)*", fenced, text, flags=re.M)


def _table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(c.replace("|", r"\|") for c in row) + " |" for row in lines)


def _default(field):
    if field.is_required():
        return "required"
    return "" if field.default is None else f"`{json.dumps(plain(field.default))}`"


def _types(annotation):
    return {annotation}.union(*map(_types, get_args(annotation)))


def _key(name, field):
    """A quantity is a number or text. So is a formula, but that may be a pulse too."""
    types = _types(field.annotation)
    takes_units = {float, str} <= types and ep.Pulse not in types
    return f"`{name.rstrip('_')}`" + "&nbsp;◆" * takes_units


def keys():
    sections = []
    for title, table in TABLES.items():
        sections += [f"## {title}", _prose(table, examples=False)]
        fields = table.model_fields
        rows = [
            [_key(name, fields[name]), _default(fields[name]), _as_code(text)]
            for name, (_, text) in attributes(table).items()
        ]
        if Members in table.__bases__:
            ending = ", and these:" if rows else "."
            sections.append(f"It takes the keys of [every part](#every-part){ending}")
        if rows:
            sections.append(_table(["key", "default", "meaning"], rows))
    return "\n\n".join([*sections, "## `[robust]`", attributes(ep.Problem)["robust"][1]])


def _as_code(text):
    """Values that a docstring quotes, set as code so that Markdown leaves them alone."""
    return re.sub(r'`[^`]*`|("[^"]*"|\{[^}]*\})', lambda m: f"`{m[1]}`" if m[1] else m[0], text)


def figures():
    rows, groups = [], []
    for name, (kind, text) in attributes(summary.Figures).items():
        key = f"`{name.rstrip('_')}`"
        if group := summary._GROUPS.get(name):
            members = ", ".join(f"`{own.name}`" for own in dataclasses.fields(group))
            notes = [f"- `{own}`: {note}" for own, (_, note) in attributes(group).items() if note]
            groups += [f"### {key}", _prose(group), f"Keys: {members}.", "\n".join(notes)]
            key = f"[{key}](#{name})"
        rows.append([key, f"`{kind.removesuffix(' | None')}`", text])
    table = _table(["figure", "type", "meaning"], rows)
    return "\n\n".join(["## The summary", table, "## Groups", *groups])


def commands():
    sections = []
    for name, command in typer.main.get_command(app).commands.items():
        usage, rows = ["ergopulse", name], []
        for parameter in command.params:
            if parameter.param_type_name == "argument":
                form = parameter.metavar or parameter.name.upper()
                usage.append(form if parameter.required else f"[{form}]")
            else:
                value = "" if parameter.is_flag else f" {parameter.metavar}"
                form = ", ".join(parameter.opts) + value
                usage += [parameter.opts[-1] + value] * parameter.required
            default = "" if parameter.default in (None, False) else f"`{parameter.default}`"
            text = (parameter.help or "") + " It may be repeated." * parameter.multiple
            rows.append([f"`{form}`", "required" if parameter.required else default, text])
        sections += [f"## `{name}`", f"```text\n{' '.join(usage)}\n```", command.help]
        sections.append(_table(["argument", "default", "meaning"], rows))
    return "\n\n".join(sections)


def _signature(function):
    """As the source has it, where aliases of types are still short."""
    node = _definition(inspect.unwrap(function))
    arguments = re.sub(r"^(self|cls)(, )?", "", ast.unparse(node.args))
    returns = node.returns and node.name != "__init__" and ast.unparse(node.returns).strip("'")
    return f"({arguments})" + (f" -> {returns}" if returns else "")


def _entry(kind, head, *body, fence="````"):
    return "\n\n".join([f"{fence}{{py:{kind}}} {head}", *body, fence])


def _members(cls):
    inherited = attributes(cls.__base__) if hasattr(cls, "_fields") else {}  # of a named tuple
    for name, (kind, text) in (inherited | attributes(cls)).items():
        yield _entry("attribute", f"{name}\n:type: {kind}", text)
    for name, member in vars(cls).items():
        if isinstance(member, property) and name[0] != "_":
            yield _entry("property", name, _prose(member))
        elif inspect.isfunction(member) and name[0] != "_":
            yield _entry("method", name + _signature(member), _prose(member))


def _class(name, cls):
    head, body = name, list(_members(cls))
    if issubclass(cls, Table):
        head += "(**keys)"
        body.append(_entry("method", "to_dict" + _signature(cls.to_dict), _prose(cls.to_dict)))
    elif issubclass(cls, BaseException):
        body = [f"It is a `{cls.__bases__[0].__name__}`."]
    elif cls in (ep.Model, ep.Pulse):  # the others come from a run
        head += _signature(cls.__init__)
    for title, table in TABLES.items():
        if table is cls:
            anchor = re.sub(r"\W", "", title).lower()
            body = [f"Its keywords are the keys of [{title}](keys.md#{anchor})."]
    if issubclass(cls, summary.Figures):
        body.insert(0, "Each of the [figures](figures.md) is an attribute too.")
    return _entry("class", head, _prose(cls), *body, fence="`````")


def api():
    sections = {"Functions": [], "Classes": [], "Tables of a problem": [], "Errors": []}
    for name in ep.__all__:
        thing = getattr(ep, name)
        if inspect.isclass(thing):
            is_table, is_error = thing in TABLES.values(), issubclass(thing, BaseException)
            title = "Tables of a problem" if is_table else "Errors" if is_error else "Classes"
            sections[title].append(_class(name, thing))
        elif callable(thing):
            sections["Functions"].append(
                _entry("function", name + _signature(thing), _prose(thing))
            )
    parts = (part for title, entries in sections.items() for part in (f"## {title}", *entries))
    return "\n\n".join(["```{py:module} ergopulse\n```", *parts])

"""Writes docs/reference from signatures, docstrings and the command line's own help.

Run `python docs/_site/reference.py` after changing any of them. A test fails until then.
"""

import ast
import dataclasses
import inspect
import json
import re
import textwrap
from functools import cache
from pathlib import Path
from typing import get_args

import typer

import ergopulse as ep
from ergopulse._cli.commands import app
from ergopulse._figures.catalogue import FIGURES
from ergopulse._measures.catalogue import MEASURES
from ergopulse._measures.reductions import REDUCTIONS
from ergopulse._problem.schema.base_table import Table, plain
from ergopulse._problem.schema.tables import Members
from ergopulse._results import summary
from ergopulse._runtime.field_docs import field_docs
from ergopulse._runtime.unsupported import Unsupported

FOLDER = Path(__file__).parents[1] / "reference"
MARK = (
    "<!-- The rest is written by `python docs/_site/reference.py`. Edit the source, not this. -->"
)
TABLES = {
    "Every part": Members,
    "`[parts.NAME]`": ep.Part,
    "`[charger]`": ep.Charger,
    "`[battery]`": ep.Battery,
    "`[terms.NAME]`": ep.Term,
    "`[jumps.NAME]`": ep.Jump,
    "`[start]`": ep.Start,
    "`[stages.NAME]`": ep.Stage,
    "`[events.NAME]`": ep.Event,
    "`[baths.NAME]`": ep.Bath,
    "`[time]`": ep.Time,
    "`[controls.NAME]`": ep.Control,
    "`[goal]`": ep.Goal,
    "`[method]`": ep.Method,
}


@cache
def _definition(thing):
    return ast.parse(textwrap.dedent(inspect.getsource(thing))).body[0]


def attributes(cls):
    """The public attributes that a class itself declares: their type and description, by name."""
    docs, nodes = field_docs(cls), _definition(cls).body
    return {
        node.target.id: (_type(node.annotation), docs.get(node.target.id, ""))
        for node in nodes
        if isinstance(node, ast.AnnAssign) and not node.target.id.startswith("_")
    }


def _type(node):
    """An annotation without its validators."""
    is_annotated = ast.unparse(node).startswith("Annotated[")
    return ast.unparse(node.slice.elts[0] if is_annotated else node)


def _prose(thing, *, examples=True):
    """A docstring without the list of fields that `help` shows, its doctests fenced or left out."""
    text = re.split(r"\n\n\w+\n-+\n", inspect.cleandoc(thing.__doc__ or ""))[0]
    fenced = r"```pycon\n\g<0>\n```" if examples else ""
    return re.sub(r"^>>> .*(\n.+)*", fenced, text, flags=re.M).strip()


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
    return f"`{name.rstrip('_')}`" + ("&nbsp;◆" if takes_units else "")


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
    listed = {name: ("float", figure.meaning) for name, figure in FIGURES.items()}
    for name, (kind, text) in (attributes(summary.Figures) | listed).items():
        key = f"`{name.rstrip('_')}`"
        if group := summary.GROUPS.get(name):
            members = ", ".join(f"`{field.name}`" for field in dataclasses.fields(group))
            notes = [f"- `{key}`: {note}" for key, (_, note) in attributes(group).items() if note]
            groups += [
                f"### {key}",
                _prose(group),
                f"Keys: {members}.",
                *filter(None, ["\n".join(notes)]),
            ]
            key = f"[{key}](#{name})"
        rows.append([key, f"`{kind.removesuffix(' | None')}`", text])
    table = _table(["figure", "type", "meaning"], rows)
    uses = [[f"`{name}`", f.dimension, f.read, f.goal] for name, f in FIGURES.items()]
    goals = _table(["figure", "dimension", "read from", "as a goal"], uses)
    return "\n\n".join(
        ["## The summary", table, "## Figures as goals", goals, "## Groups", *groups]
    )


def measures():
    rows = []
    for name, measure in MEASURES.items():
        call = f"{name}({', '.join(measure.arguments)})" if measure.arguments else name
        rows.append([f"`{call}`", measure.meaning, measure.source])
    reduced = [[f"`{name}({', '.join(of)})`", text] for name, (of, text) in REDUCTIONS.items()]
    tables = _table(["measure", "is", "source"], rows), _table(["reduction", "is"], reduced)
    return "## Of a state\n\n{}\n\n## Of a curve\n\n{}".format(*tables)


def refusals():
    rows = []
    for refusal in Unsupported:
        message = re.sub(r"\{(\w+)\}", lambda place: place[1].upper(), refusal.template)
        rows.append([refusal.pair, _as_code(message)])
    return _table(["pair", "the message, after the key"], rows)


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
                if parameter.required:
                    usage.append(parameter.opts[-1] + value)
            default = "" if parameter.default in (None, False) else f"`{parameter.default}`"
            text = (parameter.help or "") + (" It may be repeated." if parameter.multiple else "")
            rows.append([f"`{form}`", "required" if parameter.required else default, text])
        sections += [f"## `{name}`", f"```text\n{' '.join(usage)}\n```", command.help]
        sections.append(_table(["argument", "default", "meaning"], rows))
    return "\n\n".join(sections)


def _signature(function):
    """A signature as the source has it, where aliases of types are still short."""
    node = _definition(inspect.unwrap(function))
    arguments = re.sub(r"^(self|cls)(, )?", "", ast.unparse(node.args))
    returns = node.returns and node.name != "__init__" and ast.unparse(node.returns).strip("'")
    return f"({arguments})" + (f" -> {returns}" if returns else "")


def _entry(level, name, head, *body):
    code = [f"```py\n{_wrapped(head)}\n```"] if head else []
    return "\n\n".join(filter(None, [f"{'#' * level} `{name}`", *code, *body]))


def _wrapped(head):
    """A long signature, broken after the commas between its arguments."""
    unbroken = re.sub(r"(?<!,) |(?<=,) (?![\w*]+[:=,)])", "\0", head)
    return textwrap.fill(unbroken, 84, subsequent_indent="    ").replace("\0", " ")


def _members(owner, cls):
    inherited = attributes(cls.__base__) if hasattr(cls, "_fields") else {}  # of a named tuple
    rows = [
        [f"`{n}`", f"`{kind}`", text] for n, (kind, text) in (inherited | attributes(cls)).items()
    ]
    if any(text for _, _, text in rows):
        yield _table(["attribute", "type", "meaning"], rows)
    elif rows:
        yield _table(["attribute", "type"], [row[:2] for row in rows])
    for name, member in vars(cls).items():
        if name not in dir(cls):  # Pydantic's
            continue
        if isinstance(member, property) and name[0] != "_":
            yield _entry(4, f"{owner}.{name}", None, _prose(member))
        elif inspect.isfunction(member) and name[0] != "_":
            yield _entry(4, f"{owner}.{name}", name + _signature(member), _prose(member))


def _class(name, cls):
    head, body = None, list(_members(name, cls))
    if issubclass(cls, Table):
        head, to_dict = f"{name}(**keys)", "to_dict" + _signature(cls.to_dict)
        body.append(_entry(4, f"{name}.to_dict", to_dict, _prose(cls.to_dict)))
    elif issubclass(cls, BaseException):
        body = [f"It is a `{cls.__bases__[0].__name__}`."]
    elif cls in (ep.Model, ep.Pulse):  # the others come from a run
        head = name + _signature(cls.__init__)
    for title, table in TABLES.items():
        if table is cls:
            anchor = re.sub(r"\W", "", title).lower()
            body = [f"Its keywords are the keys of [{title}](keys.md#{anchor})."]
    if issubclass(cls, summary.Figures):
        body.insert(0, "Each of the [figures](figures.md) is an attribute too.")
    return _entry(3, name, head, _prose(cls), *body)


def api():
    sections = {"Functions": [], "Classes": [], "Tables of a problem": [], "Errors": []}
    for name in ep.__all__:
        thing = getattr(ep, name)
        if inspect.isclass(thing):
            is_table, is_error = thing in TABLES.values(), issubclass(thing, BaseException)
            title = "Tables of a problem" if is_table else "Errors" if is_error else "Classes"
            sections[title].append(_class(name, thing))
        elif callable(thing):
            sections["Functions"].append(_entry(3, name, name + _signature(thing), _prose(thing)))
    parts = (part for title, entries in sections.items() for part in (f"## {title}", *entries))
    return "\n\n".join(parts)


PAGES = {
    "keys.md": keys,
    "figures.md": figures,
    "measures.md": measures,
    "refusals.md": refusals,
    "cli.md": commands,
    "api.md": api,
}


def current_text(name):
    """A page as it should be: its introduction as it stands, then the text from the code."""
    introduction = (FOLDER / name).read_text(encoding="utf-8").partition("<!--")[0]
    return f"{introduction}{MARK}\n<!-- fmt:off -->\n\n{PAGES[name]().strip()}\n"


if __name__ == "__main__":
    for name in PAGES:
        (FOLDER / name).write_text(current_text(name), encoding="utf-8", newline="\n")

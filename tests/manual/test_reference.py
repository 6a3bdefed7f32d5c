"""`help` and docs/reference describe every key and figure, and agree with the code."""

import inspect
import pydoc
import re

import pytest
import reference
import typer

import ergopulse as ep
from ergopulse._cli.commands import app
from ergopulse._problem.schema.base_table import Table
from ergopulse._results.summary import Figures
from ergopulse._runtime import field_docs


@pytest.mark.parametrize("cls", [*reference.TABLES.values(), ep.Problem, Figures])
def test_every_key_and_figure_is_described(cls):
    assert [name for name, (_, text) in reference.attributes(cls).items() if not text] == []


def test_the_reference_is_complete():
    tables = [cls for name in ep.__all__ if is_table(cls := getattr(ep, name))]
    commands = typer.main.get_command(app).commands
    expected = {
        reference.keys: [key.rstrip("_") for table in tables for key in table.model_fields],
        reference.figures: list(ep.simulate(ep.example("qubit")).summary),
        reference.commands: [
            *commands,
            *(o for c in commands.values() for p in c.params for o in p.opts if o[0] == "-"),
        ],
    }
    for page, names in expected.items():
        text = page()
        assert [name for name in names if not re.search(rf"(`|, ){name}\b", text)] == []
    entries = re.findall(r"(?m)^### `(\w+)`", reference.api())
    assert {*entries, "__version__"} == set(ep.__all__)


def is_table(thing):
    return isinstance(thing, type) and issubclass(thing, Table) and thing is not ep.Problem


@pytest.mark.parametrize("name", reference.PAGES)
def test_the_reference_is_current(name):
    stored = (reference.FOLDER / name).read_text(encoding="utf-8")
    assert stored == reference.current_text(name), "run: python docs/_site/reference.py"


def help_text(cls):
    return " ".join(pydoc.plain(pydoc.render_doc(cls)).replace("|", " ").split())


@pytest.mark.parametrize("cls", [*reference.TABLES.values(), ep.Problem])
def test_help_lists_every_key(cls):
    listed = re.findall(r"(?m)^(\w+).*\n    \S", cls.__doc__.partition("\nKeys\n")[2])
    assert listed == list(cls.model_fields) == list(inspect.signature(cls).parameters)


def test_help_shows_defaults_inherited_keys_and_figures():
    assert 'kind = "qubit" What each member is' in help_text(ep.Part)
    assert "coupling (required) g, the coupling" in help_text(ep.Battery)
    for name, (_, text) in reference.attributes(Figures).items():
        assert f"{name} {text.replace('|', ' ')}".replace(" ", "") in help_text(ep.Result).replace(
            " ", ""
        )


def test_keys_are_listed_without_the_source_or_a_docstring(monkeypatch):
    def missing(module):
        raise OSError("could not get source code")

    monkeypatch.setattr(inspect, "getsource", missing)
    monkeypatch.setattr(field_docs, "_docs_by_class", field_docs._docs_by_class.__wrapped__)

    class Bare(ep.Jump):
        pass

    keys = ["operator (required)", "rate = 1.0", "over", "shape", "allow_negative = False"]
    keys += ["during", "postselect = False"]
    assert Bare.__doc__.split("\n")[-len(keys) :] == keys

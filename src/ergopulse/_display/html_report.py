"""A result or a sweep as one HTML page that needs no other file and no network."""

from base64 import b64encode
from html import escape

from ergopulse._analysis.result_data import ResultData, has_controls
from ergopulse._display.method_text import method_paragraph
from ergopulse._display.overview import Overview, as_html, figure_table, overviews
from ergopulse._display.remarks import provenance
from ergopulse._problem.problem import Problem, file_listing, typeset
from ergopulse._version import __version__

_LONGEST_FILE = 20_000
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 56rem; margin: 2rem auto; padding: 0 1rem;
       color: #1a1a1a; background: #fff; overflow-wrap: break-word; }
h1 { font-size: 1.6rem; margin-bottom: .2rem; } h2 { font-size: 1.2rem; margin: 1.8rem 0 .5rem; }
h1 + p, footer { color: #555; margin-top: 0; } footer { margin-top: 2rem; font-size: .85rem; }
.figures { overflow-x: auto; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums;
        font-size: .9rem; }
th, td { text-align: right; padding: .25rem .6rem; border-bottom: 1px solid #ddd; }
table + table { margin-top: 1.2rem; }
td:first-child, th:first-child { text-align: left; }
.warnings { border-left: 4px solid #d55e00; background: #fdf3ec; padding: .5rem 1rem .5rem 2rem; }
pre { background: #f4f5f4; padding: .8rem 1rem; font-size: .82rem; white-space: pre-wrap; }
img { width: 100%; }
"""


def report_page(data: ResultData, plot: bytes) -> str:
    """The report of a result, whose figure `plot` is a PNG."""
    from ergopulse._display.description import description  # it imports all the optimisers

    model = description(data.problem, with_time_estimate=False)
    subject = "baseline" if data.is_baseline else "optimised pulse" if data.method else "pulse"
    title = f"Charging with the {subject}" if has_controls(data) else "Charging with no control"
    shown = "The figures over time"
    if has_controls(data):
        shown += ", each control with its spectrum"
    if data.method:
        shown += ", and the search"
    nulls = [f"There is no {name}: {reason}." for name, reason in data.why_null.items()]
    sections = {
        "": as_html(overviews(data)),
        "Warnings": _listed(data.warnings, "warnings"),
        "Plots": _picture(plot, shown),
        "The model": typeset(data.problem),
        "Details": figure_table(data, verbose=True).as_html()
        + _listed([*provenance(data), *data.notes, *nulls], "notes"),
        "Method": f"<p>{escape(method_paragraph(data))}</p>",
        "The model as understood": f"<pre>{escape(model)}</pre>",
    }
    status = f"Status: {data.status.replace('_', ' ')}. {_energy_unit(data.problem)}"
    return _page(title, status, sections, "result.nc")


def sweep_page(
    kind: str, problem: Problem, tables: list[Overview], warnings: list[str], plots: list[bytes]
) -> str:
    """The report of a sweep or a front, whose `plots` are PNGs."""
    model = typeset(problem) + file_listing(problem, _LONGEST_FILE)
    sections = {
        "": as_html(tables),
        "Warnings": _listed(warnings, "warnings"),
        "Plots": "".join(_picture(plot, "The figures against the keys") for plot in plots),
        "The model, before the swept keys are set": model,
    }
    title = "A sweep" if kind == "sweep" else "A Pareto front"
    return _page(title, _energy_unit(problem), sections, f"{kind}.nc")


def _energy_unit(problem: Problem) -> str:
    unit = "the units of battery_hamiltonian" if problem.model else "battery quanta"
    return f"Energies are in {unit}."


def _picture(png: bytes, words: str) -> str:
    return f'<img alt="{words}" src="data:image/png;base64,{b64encode(png).decode()}">'


def _page(title: str, subtitle: str, sections: dict[str, str], dataset: str) -> str:
    body = "\n".join(
        f'{name and f"<h2>{name}</h2>"}\n<div class="figures">{text}</div>'
        for name, text in sections.items()
        if text
    )
    return f"""<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{title}</title><style>{_STYLE}</style></head><body>
<h1>{title}</h1>
<p>{escape(subtitle)}</p>
{body}
<footer>This page was written by ergopulse {__version__}. All its numbers and curves are in
{dataset}.</footer>
</body></html>
"""


def _listed(lines: list[str], kind: str) -> str:
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    return items and f'<ul class="{kind}">{items}</ul>'

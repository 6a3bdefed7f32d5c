"""All sections together, as figures and one self-contained HTML page."""

from base64 import b64encode
from html import escape
from pathlib import Path

from ergopulse._charts.style import png
from ergopulse._display.overview import Overview
from ergopulse._display.progress_bar import Listener, listening
from ergopulse._files.atomic_writes import csv_bytes, require_free, write_files
from ergopulse._files.folder_lock import owning
from ergopulse._optimization.progress.events import Progress
from ergopulse._studies.paper import oscillators, qubits
from ergopulse._studies.paper.claims import RULES, Claim, Section
from ergopulse._version import __version__

_SECTIONS = {
    "one-cell.png": qubits.one_cell,
    "temperature.png": qubits.temperature,
    "oscillators.png": oscillators.oscillators,
    "lambda.png": qubits.step_sizes,
    "three-cells.png": qubits.three_cells,
    "four-cells.png": qubits.four_cells,
}
_HEADER = ["quantity", "the paper", "ours, by its method", "ours, at best", "agree"]
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 64rem; margin: 2rem auto; padding: 0 1rem;
       color: #1a1a1a; background: #fff; }
table { border-collapse: collapse; width: 100%; font-size: .9rem; }
th, td { text-align: left; padding: .3rem .6rem; border-top: 1px solid #ddd; vertical-align: top; }
th[colspan] { background: #f1f3f2; }
.yes { color: #006b4e; } .no { color: #a83c00; font-weight: 600; }
.why td { border: 0; padding: 0 .6rem .4rem 1.6rem; color: #555; }
figure { margin: 0; } img { max-width: 100%; } figcaption { color: #555; }
"""


def reproduce(folder: Path, *, overwrite: bool, progress: bool | Listener) -> list[Claim]:
    with owning(folder):
        if not overwrite:
            require_free(folder, ["report.html", "claims.csv", *_SECTIONS])
        claims, files = _recompute(progress)
        write_files(folder, files)
    return claims


def _recompute(progress: bool | Listener) -> tuple[list[Claim], dict[str, bytes]]:
    sections, images = [], {}
    with listening(progress) as listener:
        for done, (name, compute) in enumerate(_SECTIONS.items()):
            listener(Progress(name.removesuffix(".png").replace("-", " "), done, len(_SECTIONS)))
            sections.append(compute())
            images[name] = png(sections[-1].draw, dpi=200)
    claims = [entry for section in sections for entry in section.claims]
    table = csv_bytes([entry._asdict() for entry in claims], Claim._fields)
    page = _page(claims, sections, list(images.values())).encode()
    return claims, images | {"claims.csv": table, "report.html": page}


def overview(claims: list[Claim]) -> Overview:
    rows = [[f"{entry.section}: {entry.quantity}", *_cells(entry)[1:]] for entry in claims]
    return Overview(_HEADER, rows, [_tally(claims)])


def _cells(entry: Claim) -> list[str]:
    return [entry.quantity, entry.paper, entry.method, entry.best, "yes" if entry.agrees else "no"]


def _tally(claims: list[Claim]) -> str:
    return f"{sum(entry.agrees for entry in claims)} of {len(claims)} agree. {RULES}"


def _page(claims: list[Claim], sections: list[Section], images: list[bytes]) -> str:
    rows, heading, last_remark = [], None, ""
    for entry in claims:
        if entry.section != heading:
            heading = entry.section
            rows.append(f'<tr><th colspan="5">{escape(heading)}</th></tr>')
        *cells, verdict = map(escape, _cells(entry))
        rows.append(
            f'<tr><td>{"</td><td>".join(cells)}</td><td class="{verdict}">{verdict}</td></tr>'
        )
        if entry.remark and entry.remark != last_remark:
            rows.append(f'<tr class="why"><td colspan="5">{escape(entry.remark)}</td></tr>')
        last_remark = entry.remark
    figures = [
        f"<h2>{escape(section.title)}</h2><figure>"
        f'<img alt="{escape(section.caption)}" '
        f'src="data:image/png;base64,{b64encode(image).decode()}">'
        f"<figcaption>{escape(section.caption)}</figcaption></figure>"
        for section, image in zip(sections, images, strict=True)
    ]
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Charging quantum batteries, reproduced</title><style>{_STYLE}</style></head><body>
<h1>Charging quantum batteries, reproduced</h1>
<p>The results of Rodríguez, Ahmadi, Suárez, Mazurek, Barzanjeh and Horodecki, <cite>Optimal Quantum
Control of Charging Quantum Batteries</cite>, New J. Phys. 26, 043004 (2024),
computed from scratch by ergopulse {__version__}.</p>
<p>The paper's method is Krotov's, on the fidelity. It states no λ, grid or iteration count, so we
use λ = 1 for qubits and 0.1 for oscillators on 1000 steps (3000 for τ = 3π/g), and compare at the
iteration that has the paper's cost or the paper's gain. “At best” maximises the ergotropy itself
at that cost, or finds the least cost of that gain. α_E and α_W are the gains in ergotropy and in
cost over the sinusoidal baseline.</p>
<p>{escape(_tally(claims))}</p>
<table><thead><tr><th>{"</th><th>".join(map(escape, _HEADER))}</th></tr></thead>
<tbody>{"".join(rows)}</tbody></table>
{"".join(figures)}
</body></html>
"""

"""Opening the folder of a sweep or a front, to read it or to fill it."""

import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ergopulse._api.runs import output_folder
from ergopulse._files.text import PathName
from ergopulse._io.results import sweep_folder
from ergopulse._io.results.overwrite_rules import claim_for_sweep
from ergopulse._studies.sweeps.sweep_results import Scan
from ergopulse._studies.sweeps.table_results import TableScan


def _scan(design: sweep_folder.Design, folder: Path, figures: list[str] | None = None) -> Scan:
    return (Scan if design.has_folders else TableScan)(design, folder, figures)


def load_scan(folder: PathName) -> Scan:
    """Open the folder of a sweep or a Pareto front, finished or not."""
    return _scan(sweep_folder.read_design(Path(folder)), Path(folder))


@contextmanager
def open_sweep(
    design: sweep_folder.Design,
    output: PathName | None,
    resume: bool,
    overwrite: bool,
    figures: list[str] | None = None,
) -> Iterator[tuple[Scan, Path]]:
    """A sweep ready to be filled. Without an output, it lives in a temporary folder."""
    with output_folder(output, resume, overwrite) as folder:
        if folder is None:
            folder = Path(tempfile.mkdtemp(prefix="ergopulse-"))
            sweep = _scan(design, folder, figures)
            weakref.finalize(sweep, shutil.rmtree, folder, ignore_errors=True)
        else:
            claim_for_sweep(design, folder, overwrite=overwrite, resume=bool(resume))
            sweep = _scan(design, folder, figures)
        yield sweep, folder

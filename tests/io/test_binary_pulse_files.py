"""NumPy, MATLAB and Excel files read like text, within the same limits."""

import contextlib
import gzip
import io
import pickle
import re
import struct
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

import ergopulse as ep
from ergopulse._io.pulses.pulse_file import read_pulse
from ergopulse._runtime import limits

IQ = ("drive_i", "drive_q")
EDGES = np.array([0, 0.25, 0.5, 1, 1.25, 1.5, 2])
T = EDGES[:-1]
Z = np.array([0.125 - 0.375j, -1.25 + 0.5j, 0.75j, 2, 1 + 1j, -3])
ROWS = np.column_stack([T, Z.real, Z.imag])
SHEET = [["t", "I", "Q"], *ROWS.tolist()]


def saved(save, *arguments, **options):
    buffer = io.BytesIO()
    save(buffer, *arguments, **options)
    return buffer.getvalue()


def npy(array):
    return saved(np.save, array)


def npz(*unnamed, **named):
    return saved(np.savez_compressed, *unnamed, **named)


def mat(*, compressed=True, **named):
    return saved(savemat, named, do_compression=compressed)


def xlsx(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def edited(workbook, old, new):
    """A workbook with a change to its sheet that openpyxl would not write."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook)) as source, zipfile.ZipFile(buffer, "w") as target:
        assert old in source.read("xl/worksheets/sheet1.xml")
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return buffer.getvalue()


def mat4(**named):
    return saved(savemat, named, format="4")


def strict(workbook):
    """The workbook in the namespaces of ISO 29500 Strict."""
    buffer, usual = (
        io.BytesIO(),
        rb"schemas\.openxmlformats\.org/(spreadsheetml|officeDocument)/2006",
    )
    with zipfile.ZipFile(io.BytesIO(workbook)) as source, zipfile.ZipFile(buffer, "w") as target:
        for name in source.namelist():
            content = re.sub(usual, rb"purl.oclc.org/ooxml/\1", source.read(name))
            target.writestr(
                name, content.replace(b"<workbook ", b'<workbook conformance="strict" ')
            )
    return buffer.getvalue()


WITH_FORMULA = xlsx(pulse=[*SHEET[:-1], [1.5, "=-1-2", 0]])
FILES = {
    "npy": npy(ROWS),
    "npy, a row for each column": npy(ROWS.T),
    "npy, complex": npy(np.c_[T, Z].astype(np.complex64)),
    "npy, structured": npy(np.rec.fromarrays([Z.imag, T, Z.real], names="Q,t,I")),
    "npz": npz(Q=Z.imag, I=Z.real, t_us=T / 1000, seed=7, operator="me"),
    "npz, unnamed": npz(T, Z.real, Z.imag),
    "npz, edges and a matrix": npz(tlist=EDGES, amps=ROWS[:, 1:]),
    "npz, seconds and a matrix": npz(amps=ROWS[:, 1:], time_s=T * 1e-9),
    "npz, a complex vector by any name": npz(wf=Z, t=T),
    "mat": mat(t=T, I=Z.real, Q=Z.imag[:, None], note="run 7"),
    "mat, complex": mat(drive=Z, t=EDGES, compressed=False),
    "mat, a matrix": mat(data=ROWS),
    "npz, lengths": npz(drive=Z, dt=np.diff(EDGES)),
    "npz, lengths and any name": npz(wf=Z, durations=np.diff(EDGES)),
    "npz, lengths and a matrix": npz(amps=ROWS[:, 1:], dt_us=np.diff(EDGES) / 1000),
    "mat 4": mat4(t=T, drive=Z, note="run 7"),
    "mat 4, big-endian": struct.pack(">5I2s18d", 1000, 6, 3, 0, 2, b"x", *ROWS.T.ravel()),
    "xlsx": xlsx(pulse=SHEET),
    "xlsx, strict": strict(xlsx(pulse=SHEET)),
    "xlsx, as people lay it out": xlsx(
        about=[["Made on Monday"]],
        pulse=[
            ["Run 7"],
            [],
            [None, "Time", "notes", None, "I", "Q"],
            [None, "us", None, None, "a.u.", "a.u."],
            *([None, t / 1000, 'step #1,\n"up"', None, i, str(q)] for t, i, q in ROWS.tolist()),
        ],
    ),
    "xlsx, a formula": edited(WITH_FORMULA, b"</f><v />", b"</f><v>-3</v>"),
    "xlsx, declared too small": edited(xlsx(pulse=SHEET), b'ref="A1:C7"', b'ref="A1:B3"'),
}


@pytest.fixture
def read(tmp_path):
    def read(content, columns=IQ):
        (tmp_path / "pulse").write_bytes(content)
        return read_pulse(tmp_path / "pulse", columns, 2)

    return read


@pytest.mark.parametrize("content", FILES.values(), ids=FILES)
def test_formats(content, read):
    pulse = read(content)
    assert np.array_equal(pulse["drive_i"] + 1j * pulse["drive_q"], Z)
    assert pulse.edges == pytest.approx(EDGES, abs=1e-15)


@pytest.mark.parametrize(
    "content", [npy(Z.real), npz(samples=Z.real), mat(u=Z.real)], ids=["npy", "npz", "mat"]
)
def test_a_vector_is_played_as_equal_steps(content, qubit, tmp_path):
    (tmp_path / "pulse").write_bytes(content)
    assert ep.simulate(qubit, tmp_path / "pulse").pulse == ep.simulate(qubit, Z.real).pulse


def test_unused_variables_are_named(read, caplog):
    assert read(mat(drive=Z, scale=0.5)) == read(npy(Z))
    assert "['scale'] are not used" in caplog.text


REFUSED = {
    "pickled": npy(np.array([{"t": T}])),
    "pickled Python objects": npz(t=T, drive=np.array([1, None])),
    "row 2: expected numbers .* finite": npy(np.array([[1, 2], [np.nan, 0]])),
    r"the shape \(2, 2, 2\)": npy(np.ones((2, 2, 2))),
    "no array of numbers": npy(np.array(["1", "2"])),
    "arrays of one length": npz(t=T, I=Z.real, Q=Z.imag[:3]),
    "timing as 'dt'": npz(dt=0.5, drive=Z),
    "named vectors, or one matrix": npz(before=ROWS, after=ROWS),
    r"mention \['drive_q', 'drive_i'\]": npz(data=ROWS, columns=["t", "Q", "I"]),
    "'drive_MHz' has a unit": npz(t=T, drive_MHz=ROWS[:, 1:]),
    "holds a struct": mat(s={"t": T, "drive": Z}),
    "format 7.3": b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM",
    r"one sheet with numbers, got \['old', 'new'\]": xlsx(old=SHEET, new=SHEET),
    "formula in B7 has no stored result": WITH_FORMULA,
    "line 3: expected a finite number, got '#DIV/0!'": xlsx(a=[*SHEET[:2], [1, "#DIV/0!", 0]]),
    "line 3: expected a finite number, got ''": xlsx(a=[*SHEET[:2], [1, None, 0]]),
    "old or encrypted": b"\xd0\xcf\x11\xe0" + bytes(600),
    "sparse matrix": mat4(drive=csc_array(ROWS)),
    "gives the timing twice": npz(t=T, dt=np.diff(EDGES), amps=ROWS[:, 1:]),
    "expected arrays of one length": npz(dt=EDGES + 1, drive=Z),
    "NetCDF.*pulse.csv": (Path(__file__).parents[1] / "format_1/result/result.nc").read_bytes(),
    "compressed; unpack": gzip.compress(b"t,I,Q\n0,1,2\n"),
    "a Python pickle": pickle.dumps(ROWS),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_unclear_is_refused(message, read):
    with pytest.raises(ep.InputError, match=message):
        read(REFUSED[message])


@pytest.mark.parametrize(
    "content",
    [npz(drive=np.zeros(2**18)), mat(drive=np.zeros(2**18)), xlsx(a=[["x" * 30_000]] * 40)],
    ids=["npz", "mat", "xlsx"],
)
def test_the_limit_holds_after_decompression(content, read, monkeypatch):
    monkeypatch.setattr(limits, "PULSE_FILE_BYTES", 2**20)
    with pytest.raises(ep.InputError, match="unpacks to more than the limit of 1 MB"):
        read(content)


@pytest.mark.slow
def test_declared_sizes_are_checked_before_room_is_made(read):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    far_down = edited(xlsx(pulse=SHEET), b'<row r="7"', b'<row r="900000000"')
    too_long = npy(np.zeros(2 * limits.STEPS, np.int8))
    for content in (saved(np.lib.format.write_array_header_1_0, header), far_down, too_long):
        with pytest.raises(ep.InputError, match="more than the limit"):
            read(content)


@pytest.mark.parametrize("name", ["npy", "npz", "mat", "mat, complex", "mat 4", "xlsx"])
def test_a_damaged_file_gives_a_pulse_or_a_clear_error(name, read):
    content, random = FILES[name], np.random.default_rng(0)
    with pytest.raises(ep.InputError, match="damaged or cut off"):
        read(content[:-9])
    for place in random.integers(len(content), size=60):
        with contextlib.suppress(ep.InputError):
            pulse = read(content[:place] + random.bytes(1) + content[place + 1 :])
            assert np.all(np.isfinite(pulse.values))


def test_a_workbook_names_the_extra_that_it_needs(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ep.InputError, match="the extra 'excel'"):
        read(FILES["xlsx"])

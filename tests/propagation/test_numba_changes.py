"""A Numba or a SciPy that differs from the installed one, played by mocks."""

import ast
import ctypes
import importlib.util
import sys
from pathlib import Path
from types import ModuleType

import numba
import numpy as np
import pytest
from numba.core import caching, codegen, compiler, dispatcher, pythonapi
from scipy import sparse
from scipy.linalg import expm

import ergopulse as ep
from ergopulse._propagation.compiler import decorators, lapack, signal_checks
from ergopulse._propagation.compiler.signal_checks import spend
from ergopulse._propagation.liouvillian import unrolled_product
from ergopulse._propagation.liouvillian.linear_system import LinearSystem
from ergopulse._propagation.liouvillian.propagator import Propagator
from ergopulse._propagation.low_rank.low_rank_propagator import LowRankPropagator
from ergopulse._propagation.master_equation import MasterEquation


def forget_what_numba_offers():
    for name in ("decorators", "numba_internals"):
        module = sys.modules.get(f"ergopulse._propagation.compiler.{name}", sys)
        for value in vars(module).values():
            getattr(value, "cache_clear", lambda: None)()


@pytest.fixture(autouse=True)
def _afresh():
    numba.njit(lambda: 0)()  # Numba's own late imports must not meet the mocks
    forget_what_numba_offers()
    yield
    forget_what_numba_offers()


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def doubled(meter, number):
    spend(meter, 2**40)
    return 2 * number


def run_a_kernel():
    """Check a new kernel that pauses once, and tell whether it came from the cache."""
    compiled = decorators.kernel(doubled)
    assert compiled(signal_checks.new_meter(), 21) == 42
    return bool(compiled.stats.cache_hits)


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (compiler.CompileResult, "_reduce"),
        (compiler.CompileResult, "_rebuild"),
        (codegen.CPUCodegen, "magic_tuple"),
    ],
    ids=["saving", "loading", "naming"],
)
def test_a_cache_that_cannot_work_costs_a_recompile(owner, name, cache, monkeypatch, caplog):
    monkeypatch.delattr(owner, name)
    assert [run_a_kernel(), run_a_kernel()] == [False, False]
    assert caplog.text.count("cannot keep its kernels on disk") == 1


def test_a_cache_answers_calls_that_are_new(cache, monkeypatch, caplog):
    class Extended(caching.NullCache):
        def prepare(self):
            """A method that dispatchers do not call today."""

    def compile_after_preparing(self, signature, compile_=dispatcher.Dispatcher.compile):
        self._cache.prepare()
        return compile_(self, signature)

    monkeypatch.setattr(dispatcher, "NullCache", Extended)
    monkeypatch.setattr(dispatcher.Dispatcher, "compile", compile_after_preparing)
    assert [run_a_kernel(), run_a_kernel()] == [False, True]
    assert "cannot" not in caplog.text


@pytest.mark.parametrize("option", ["_nrt", "forceinline", "no_cfunc_wrapper"])
def test_an_option_that_is_gone_is_left_out(option, cache, monkeypatch, caplog):
    known = numba.core.registry.cpu_target.options
    holder = next(base for base in known.__mro__ if option in vars(base))
    monkeypatch.delattr(holder, option)
    piece = decorators.part(lambda number: number + 1)
    assert numba.njit(lambda number: piece(number))(1) == 2
    assert caplog.text.count("cannot compile its kernels for full speed") == 1


@pytest.mark.parametrize("name", ["gil_ensure", "serialize_object", "call_function_objargs"])
def test_a_kernel_that_cannot_pause_runs_through(name, cache, monkeypatch, caplog):
    monkeypatch.delattr(pythonapi.PythonAPI, name)
    piece = decorators.part(doubled)  # it has no wrapper, in which Numba would miss the name too
    piece.compile((numba.int64[::1], numba.int64))
    monkeypatch.undo()
    assert numba.njit(lambda meter: piece(meter, 21))(signal_checks.new_meter()) == 42
    assert "cannot hear Ctrl-C" in caplog.text


def test_products_that_cannot_be_unrolled_keep_their_loop(monkeypatch, caplog):
    random = np.random.default_rng(0)
    terms, start = random.normal(size=(2, 30, 30)) / 10, random.normal(size=30)
    unrolled_product._shared.cache_clear()
    propagator = Propagator(
        LinearSystem(tuple(map(sparse.csr_array, terms)), start), np.arange(3.0)
    )
    looped = propagator.final_state(np.ones((2, 1)))
    monkeypatch.setattr(unrolled_product, "_PRODUCTS_BEFORE_COMPILING", 1)
    monkeypatch.delattr(codegen.CPUCodegen, "magic_tuple")
    for _ in range(2):
        assert np.array_equal(propagator.final_state(np.ones((2, 1))), looped)
    assert looped == pytest.approx(expm(2 * terms.sum(0)) @ start, abs=1e-9)
    assert caplog.text.count("cannot unroll") == 1


def imported_anew(name):
    spec = importlib.util.find_spec(f"ergopulse._propagation.compiler.{name}")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def test_no_private_module_is_needed_to_import():
    modules = [
        ast.parse(path.read_bytes()) for path in Path(decorators.__file__).parents[1].rglob("*.py")
    ]
    lines = [line for module in modules for line in module.body]
    sources = {line.module for line in lines if isinstance(line, ast.ImportFrom)}
    sources |= {name.name for line in lines if isinstance(line, ast.Import) for name in line.names}
    assert {name for name in sources if name.startswith("numba")} == {"numba", "numba.extending"}


def test_kernels_run_when_the_private_modules_have_moved(cache, monkeypatch):
    with pytest.MonkeyPatch.context() as patch:
        for name in ("numba.core", "numba.core.event", "numba.core.serialize"):
            patch.setitem(sys.modules, name, ModuleType(name))
        compiled = imported_anew("decorators").kernel(doubled)
    assert compiled(signal_checks.new_meter(), 21) == 42


def test_a_disabled_compiler_is_named(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    with pytest.raises(ep.RunError, match="NUMBA_DISABLE_JIT is set"):
        run_a_kernel()


@pytest.mark.parametrize("integer", [ctypes.c_int32, ctypes.c_int64])
def test_a_routine_may_read_integers_of_either_width(integer):
    heard, pointer = [], ctypes.POINTER(integer)
    routine = ctypes.CFUNCTYPE(None, pointer, pointer, pointer)(
        lambda *numbers: heard.extend(number[0] for number in numbers)
    )
    caller = numba.njit(lambda address: lapack.call(address, (7, -3, 5)))
    caller(ctypes.cast(routine, ctypes.c_void_p).value)
    assert heard == [7, -3, 5]


def test_a_routine_has_room_to_write_wide_integers():
    lowering = sparse.csr_array(np.diag(np.ones(3), 1) + 0j)
    drive = lowering + lowering.T
    equation = MasterEquation((drive, drive), (lowering,), np.eye(1, 4) + 0j)
    room = LowRankPropagator(equation, np.arange(2.0), rank=2)._truncation()
    assert room.integer_work.itemsize == room.failure.itemsize == 8

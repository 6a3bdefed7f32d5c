"""The kernels' cache on disk, tried on a kernel that compiles in a moment."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import ergopulse as ep

pytestmark = pytest.mark.slow

TINY = """
import os
from ergopulse._propagation.compiler.decorators import kernel
from ergopulse._propagation.compiler.simd import LANES

IS_GENERIC = os.environ.get("NUMBA_CPU_NAME") == "generic"

@kernel
def tiny(number):
    return number * (-LANES if IS_GENERIC else LANES)
"""


def files(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def compiles(tmp_path, cache, monkeypatch):
    """Import the kernel anew, check its answer, and tell whether it had to be compiled."""
    (tmp_path / "tiny.py").write_text(TINY)

    def call(number=1):
        spec = importlib.util.spec_from_file_location("tiny", tmp_path / "tiny.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "tiny", module)
        spec.loader.exec_module(module)
        assert module.tiny(number) == 8 * number
        return not module.tiny.stats.cache_hits

    return call


def one_bit_flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda content: content[: len(content) // 2], one_bit_flipped],
    ids=["empty", "truncated", "one bit"],
)
def test_damage_costs_one_recompile(compiles, cache, damage):
    assert compiles()
    for index in range(len(files(cache))):
        path = sorted(files(cache))[index]
        path.write_bytes(damage(path.read_bytes()))
        assert compiles()
    assert not compiles()


def test_a_full_quota_costs_a_recompile_and_leaves_no_scraps(compiles, cache, monkeypatch):
    resource = pytest.importorskip("resource")
    # Python keeps a .pyc that the cap cuts short, and every later import of it fails.
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, before[1]))
    try:
        assert compiles()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert files(cache) == []
    assert [compiles(), compiles()] == [True, False]


def test_the_longest_unused_entries_make_room(compiles, cache):
    assert compiles()
    (used,) = files(cache)
    old, older, foreign = used.with_stem("old"), used.with_stem("older"), used.with_name("notes")
    for age, path in enumerate([old, older, used, foreign]):
        if path != used:
            path.write_bytes(bytes(20 * 2**20))
        os.utime(path, (1e9 - age, 1e9 - age))
    assert [compiles(), compiles(0.5)] == [False, True]
    assert [path.exists() for path in (used, old, older, foreign)] == [True, True, False, True]


@pytest.fixture
def copy(tmp_path):
    """The `_propagation` folder of a copy of the package, with a new module of kernels in it."""
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(ep.__file__).parent, tmp_path / "ergopulse", ignore=ignore)
    (tmp_path / "ergopulse" / "_propagation" / "tiny.py").write_text(TINY)
    return tmp_path / "ergopulse" / "_propagation"


def answer(copy, **variables):
    """What the kernel gives in a new process, and whether that compiled it."""
    code = "from ergopulse._propagation.tiny import tiny; print(tiny(1))"
    inherited = {name: text for name, text in os.environ.items() if not name.startswith("NUMBA_")}
    done = subprocess.run(
        [sys.executable, "-B", "-W", "error", "-c", code],
        cwd=copy.parents[1],
        env=inherited | {name: str(value) for name, value in variables.items()},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return int(done.stdout), "Compiling" in done.stderr


def test_a_change_in_another_file_is_compiled_in(copy):
    assert answer(copy) == (8, True)
    simd = copy / "compiler" / "simd.py"
    simd.write_text(simd.read_text().replace("LANES = 8", "LANES = 4"))
    assert answer(copy) == (4, True)


def test_two_kinds_of_cpu_that_compile_at_once_keep_their_own_code(copy, tmp_path):
    """Each finds the cache empty. The other's code is written last, and our index if any."""
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    assert answer(copy, NUMBA_CACHE_DIR=ours) == (8, True)
    assert answer(copy, NUMBA_CACHE_DIR=theirs, NUMBA_CPU_NAME="generic") == (-8, True)
    shutil.copytree(theirs, ours, ignore=shutil.ignore_patterns("*.nbi"), dirs_exist_ok=True)
    assert answer(copy, NUMBA_CACHE_DIR=ours) == (8, False)


@pytest.mark.skipif(sys.platform != "linux", reason="moves the user's cache folder the Linux way")
def test_an_unwritable_package_caches_in_the_users_folder(copy, tmp_path):
    (copy / "__pycache__").touch()
    runs = [answer(copy, XDG_CACHE_HOME=tmp_path / "home") for _ in range(2)]
    assert runs == [(8, True), (8, False)]

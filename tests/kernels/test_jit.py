import errno
import math
import sys
import threading
import types
from collections import namedtuple

import numba
import numpy as np
import pytest
from numba.core import caching, config

from qnfast.kernels import blas, jit, parts, shortcuts, waiting


def test_the_cache_key_follows_imports_into_other_folders(tmp_path):
    def key_of(callee, bystander):
        root = tmp_path / f"{callee}{bystander}"
        for name, text in {
            "method/kernel.py": "from ..shared.caller import part",
            "method/bystander.py": bystander,
            "shared/caller.py": "from . import other, callee as part",
            "shared/callee.py": callee,
        }.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_text(text)
        return jit._source_digest(root / "method" / "kernel.py")

    assert key_of("a", "a") == key_of("a", "b") != key_of("b", "a")


def test_a_cache_that_cannot_be_written_is_done_without(monkeypatch):
    def refuse(*arguments):
        raise FileNotFoundError(errno.ENAMETOOLONG, "The filename or extension is too long")

    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", refuse)
    assert jit.kernel(lambda value: value + 1)(1) == 2


@pytest.mark.parametrize(("suffix", "kept"), [("nbi", 0), ("nbc", 100)])
def test_a_damaged_cache_is_compiled_anew(suffix, kept, tmp_path, monkeypatch):
    def doubling():
        return jit.kernel(lambda value: 2 * value)

    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))
    doubling()(1)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:kept])
    assert doubling()(2) == 4
    assert file.stat().st_size > kept


def test_every_worker_takes_the_limit_on_blas(monkeypatch):
    """Under OpenMP a limit is the calling thread's alone."""
    limited, limit = [], blas._limit_this_thread
    monkeypatch.setattr(blas, "_limit_this_thread", lambda: limited.append(threading.get_ident()) or limit())
    with blas.one_blas_thread(), blas.worker_pool(1) as pool:
        assert [threading.get_ident(), pool.submit(threading.get_ident).result()] == limited


@pytest.mark.parametrize("is_notebook", [False, True])
def test_a_notebook_is_told_of_compiling_and_its_time_is_kept(is_notebook, monkeypatch, capsys):
    def doubled(value):
        return 2 * value

    doubled.__module__ = "qnfast.example"
    monkeypatch.setattr(waiting.COMPILATIONS, "_ended", -math.inf)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    if is_notebook:
        monkeypatch.setitem(sys.modules, "ipykernel", types.ModuleType("ipykernel"))
    before, compiled = waiting.COMPILATIONS.seconds, numba.njit(doubled)
    assert (compiled(1), compiled(1.5)) == (2, 3)
    assert capsys.readouterr().err.count("compiling") == is_notebook
    assert waiting.COMPILATIONS.seconds > before


def test_a_part_that_a_kernel_has_trimmed_is_whole_for_other_callers(tmp_path, monkeypatch):
    def inner(unused, wanted):
        jit.stays_apart()
        return wanted + 1

    inner.__module__ = "qnfast.trial"  # only this package's parts are trimmed
    jit.step(inner)
    outer = jit.step(lambda unused, wanted: inner(unused, wanted))
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))
    trimmed = jit.kernel(lambda unused, wanted: outer(unused, wanted))
    assert trimmed(1.0, 2.0) == 3
    assert numba.njit(lambda unused, wanted: outer(unused, wanted))(10.0, 20.0) == 21
    assert numba.njit(lambda first, second: trimmed(first, second) + outer(second, first))(10.0, 20.0) == 32


def test_a_callers_fastmath_does_not_reach_a_kernel_or_its_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))
    part = jit.step(lambda value: value != value)
    count_nans = jit.kernel(lambda first, second: int(first != first) + int(part(second)))
    assert numba.njit(fastmath=True)(lambda first, second: count_nans(first, second))(math.nan, math.nan) == 2
    assert count_nans(math.nan, math.nan) == 2


def test_a_part_compiles_once_for_all_kinds_of_caller():
    shared = jit.step(lambda value: value + 1)
    first, second = jit.inlined(lambda value: shared(value)), jit.allocating(lambda value: shared(value))
    before = parts._compiled.cache_info().misses
    assert numba.njit(lambda value: first(value) + second(value))(1.0) == 4
    assert parts._compiled.cache_info().misses == before + 3


def test_a_part_that_cannot_be_typed_is_tried_once_and_says_why():
    inner = jit.step(lambda value: value.colour)
    middle = jit.step(lambda value: inner(value))
    outer = jit.step(lambda value: middle(value))
    before = parts._compiled.cache_info().misses
    with pytest.raises(numba.TypingError, match="colour"):
        numba.njit(lambda value: outer(value))(1.0)
    assert parts._compiled.cache_info().misses == before + 3


def test_a_callee_is_linked_although_its_first_caller_never_reaches_it():
    shared = jit.step(lambda value: max(value, 1.0) + 1)
    idle = jit.step(lambda value: shared(value) if jit.int64(0) else value)
    busy = jit.step(lambda value: shared(value))
    both = jit.step(lambda value: idle(value) + busy(value))
    assert numba.njit(lambda value: both(value))(3.0) == 7


def test_numba_is_left_as_it_was_after_a_kernel_fails_to_compile(tmp_path, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))
    before = [getattr(owner, name) for owner, name, _ in shortcuts._SHORTCUTS]
    with pytest.raises(numba.TypingError):
        jit.kernel(lambda value: value.colour)(1.0)
    assert [getattr(owner, name) for owner, name, _ in shortcuts._SHORTCUTS] == before


def test_a_tuple_of_arrays_passes_between_every_kind_of_part():
    mixed, uniform = namedtuple("Mixed", "values is_on"), namedtuple("Uniform", "first second")
    last = jit.inlined(lambda one, two: one.values[0] * one.is_on + two.second[1])
    apart = jit.step(lambda one, two: last(one, two) + two.first[0])
    first = jit.allocating(lambda one, two: apart(one, two) + last(one, two))
    arguments = mixed(np.array([1.0]), True), uniform(np.array([10.0]), np.array([0.0, 100.0]))
    assert numba.njit(lambda one, two: first(one, two))(*arguments) == 212


def test_parts_compile_without_numbas_private_names(monkeypatch):
    monkeypatch.setattr(parts, "binding", types.SimpleNamespace(ModulePassManager=object))
    inner = jit.inlined(lambda value: value + 1)
    outer = jit.step(lambda value: 2 * inner(value))
    assert numba.njit(lambda value: outer(value))(1.0) == 4


def test_constants_that_are_equal_keep_their_own_types():
    traits = namedtuple("Traits", "absent present")(None, 1)
    time, flag = (jit.hook("absent", otherwise=value)(None) for value in (0.0, False))
    parts._constant.cache_clear()
    assert numba.njit(lambda traits: time(traits))(traits) == 0
    assert numba.njit(lambda traits: flag(traits))(traits) is False

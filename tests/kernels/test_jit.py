import errno

from numba.core import caching

from qnfast.kernels import jit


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

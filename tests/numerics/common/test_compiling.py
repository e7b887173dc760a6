"""numba's cache is never stale, and never needed."""

import shutil
import sys
from importlib.util import module_from_spec, spec_from_file_location

import numba
import pytest

from qhawkes.numerics import InputError
from qhawkes.numerics.common import compiling

HELPER = "from numba import njit\n@njit\ndef answer():\n    return {}\n"
KERNEL = """
from qhawkes.numerics.common.compiling import cached_kernel
from qhawkes.numerics.helper import answer
@cached_kernel()
def kernel():
    return answer()
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Write the helper of a small package, and import the package afresh. The kernel's own file never changes."""
    monkeypatch.setattr(compiling, "_PACKAGE", tmp_path)
    monkeypatch.setattr(compiling, "source_digest", compiling.source_digest.__wrapped__)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "kernel.py").write_text(KERNEL)

    def load(answer):
        (tmp_path / "helper.py").write_text(HELPER.format(answer))
        for name in ("helper", "kernel"):
            spec = spec_from_file_location(f"qhawkes.numerics.{name}", tmp_path / f"{name}.py")
            monkeypatch.setitem(sys.modules, spec.name, module := module_from_spec(spec))
            spec.loader.exec_module(module)
        return module.kernel

    return load


def test_the_cache_serves_the_same_source_and_no_other(install):
    assert install(1)() == 1
    assert (again := install(1))() == 1 and again.stats.cache_hits
    assert install(2)() == 2


def test_a_damaged_cache_is_passed_over(install, tmp_path):
    install(1)()
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"damaged")
    assert install(1)() == 1


def test_a_kernel_runs_where_nothing_is_writable(install, tmp_path, monkeypatch):
    (tmp_path / "__pycache__").touch()  # a file in a folder's place stops root too
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "__pycache__"))
    assert install(1)() == 1 and not list(tmp_path.rglob("*.nbi"))


def test_a_disabled_compiler_is_refused(install, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(InputError, match="unset NUMBA_DISABLE_JIT"):
        install(1)


def test_every_simulator_watches_the_random_streams(tmp_path, monkeypatch):
    folder = shutil.copytree(
        compiling._PACKAGE / "simulation", tmp_path / "simulation", ignore=shutil.ignore_patterns("__pycache__")
    )
    monkeypatch.setattr(compiling, "_PACKAGE", tmp_path)

    def digests():
        files = "markov.py", "general.py", "diffusion.py", "process/code/native.py"
        return {compiling.source_digest.__wrapped__(str(folder / file)) for file in files}

    before = digests()
    with (folder / "streams.py").open("a") as file:
        file.write("# upgraded\n")
    assert digests().isdisjoint(before)

"""Kernels survive a damaged cache, and use the whole width of the vector unit."""

import importlib.util
import json
import os
import platform
import resource
import signal
import subprocess
import sys

import numba
import pytest

from vlnsf_ray import _numba_internals, jit

SOURCE = """
from vlnsf_ray.jit import kernel

@kernel
def scaled(x):
    return {factor} * x
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports a module with one kernel afresh, as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def load(factor=2):
        (file := tmp_path / "scaling.py").write_text(SOURCE.format(factor=factor))
        spec = importlib.util.spec_from_file_location("scaling", file)
        monkeypatch.setitem(sys.modules, "scaling", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module.scaled

    return load


def run(kernel, x=21):
    """The result, and whether its code came from the disk."""
    return kernel(x), bool(kernel.stats.cache_hits)


def cache_files(folder):
    return sorted((folder / "__pycache__").iterdir())


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:1000] + bytes(1000) + data[2000:],
    ],
    ids=["empty", "cut short", "a hole"],
)
def test_a_damaged_cache_is_compiled_again_and_repaired(load, tmp_path, damage):
    assert [run(load()), run(load())] == [(42, False), (42, True)]
    for file in cache_files(tmp_path):
        file.write_bytes(damage(file.read_bytes()))
    assert [run(load()), run(load())] == [(42, False), (42, True)]


def test_the_code_of_another_signature_is_never_run(load, tmp_path):
    assert (load()(21), load()(0.25)) == (42, 0.5)
    first, second = cache_files(tmp_path)
    first.write_bytes(second.read_bytes())
    assert (load()(21), load()(0.25)) == (42, 0.5)


def test_a_disk_that_takes_no_more_costs_only_the_cache(load, tmp_path):
    load()(21)
    before = cache_files(tmp_path)
    edited = load(factor=30)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        outcome = run(edited)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert outcome == (630, False)
    assert cache_files(tmp_path) == before
    # The file that could not be replaced holds the code from before the edit.
    assert run(load(factor=30)) == (630, False)


def test_without_a_usual_folder_the_cache_is_private_and_numba_is_left_alone(
    load, tmp_path, monkeypatch
):
    (tmp_path / "__pycache__").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "__pycache__"))
    monkeypatch.setattr(jit.tempfile, "tempdir", str(tmp_path))
    assert [run(load()), run(load())] == [(42, False), (42, True)]
    assert list(tmp_path.glob("vlnsf-kernels-*/*/*.nbc"))
    assert numba.config.CACHE_DIR == ""


PACKAGE = {
    "__init__": "",
    "constants": "OFFSET = 1",
    "unrelated": "NAME = 'a'",
    "inner": "from vlnsf_ray.jit import inline\n@inline\ndef doubled(x): return 2 * x",
    "middle": """
from vlnsf_ray.jit import inline
from radio import inner
from radio.constants import OFFSET
@inline
def shifted(x): return inner.doubled(x) + OFFSET
""",
    "outer": """
from vlnsf_ray.jit import kernel
from radio.middle import shifted
from radio.unrelated import NAME
@kernel
def result(x): return shifted(x)
""",
}


@pytest.fixture
def upgrade(tmp_path, monkeypatch):
    """Edits one module of a package, leaves its cache as pip does, and imports it afresh."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(jit.tempfile, "tempdir", str(tmp_path))
    (tmp_path / "radio").mkdir()
    for name, text in PACKAGE.items():
        (tmp_path / "radio" / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)

    def forget():
        jit._sources_hash.cache_clear()
        for name in [name for name in sys.modules if name.partition(".")[0] == "radio"]:
            del sys.modules[name]

    def upgrade(module="outer", old="", new=""):
        file = tmp_path / "radio" / f"{module}.py"
        file.write_text(file.read_text().replace(old, new))
        forget()
        return importlib.import_module("radio.outer").result

    yield upgrade
    forget()


def test_a_kernel_is_compiled_again_when_what_it_uses_changes_and_only_then(upgrade):
    assert [run(upgrade()), run(upgrade())] == [(43, False), (43, True)]
    assert run(upgrade("inner", "2 *", "3 *")) == (64, False)
    assert run(upgrade("constants", "1", "7")) == (70, False)
    assert run(upgrade("unrelated", "'a'", "'b'")) == (70, True)


def test_a_process_that_outlives_an_upgrade_leaves_no_old_code_for_the_new(upgrade):
    old = upgrade()
    new = upgrade("inner", "2 *", "3 *")
    assert [run(old), run(new)] == [(43, False), (64, False)]


def test_with_a_private_attribute_renamed_plain_numba_still_caches_and_is_never_stale(
    upgrade, monkeypatch
):
    monkeypatch.setattr(_numba_internals, "_Cache", lambda function: function._impl)
    assert [run(upgrade()), run(upgrade())] == [(43, False), (43, True)]
    assert run(upgrade("inner", "2 *", "3 *")) == (64, False)


RENAMED = """
import sys
from numba.core import caching, typed_passes
del typed_passes.NativeLowering, caching.Cache
from vlnsf_ray.engine.on_ray.compiling import Compiling
from radio.outer import result
Compiling(sys.argv[1])
print(result(21))
"""


@pytest.mark.slow
def test_kernels_run_without_numbas_private_classes(upgrade, tmp_path):
    path = os.pathsep.join([str(tmp_path), *sys.path])
    environment = os.environ | {"PYTHONPATH": path, "TMPDIR": str(tmp_path)}
    command = [sys.executable, "-c", RENAMED, str(tmp_path)]
    assert subprocess.check_output(command, env=environment) == b"43\n"


WIDTHS = """
import hashlib, json, sys
import numba, numpy as np
from vlnsf_ray import _numba_internals
_numba_internals.VECTOR_BITS = int(sys.argv[1])
from vlnsf_ray.bounds.law import convolve_between
from vlnsf_ray.channels import symbols, biawgn
from vlnsf_ray.channels.base import Draw
from vlnsf_ray.channels.rayleigh import Rayleigh

@numba.njit
def users_own(x):
    for k in range(x.size):
        x[k] *= 3

rng = np.random.default_rng(0)
(a,) = biawgn.BiAwgn(snr_db=0).sample(rng, Draw(2**14))
(b,) = Rayleigh(snr_db=10).sample(rng, Draw(2**12, range(9, 10), 2, posterior=True))
results = [a.mass, b.mass, convolve_between(a.mass, rng.random(101), 0, a.mass.size)]
users_own(np.ones(100))
kernels = [biawgn.bin_symbols, symbols.draw_rails, symbols.add_rails, convolve_between, users_own]
print(json.dumps({
    "hash": hashlib.sha256(np.concatenate(results).tobytes()).hexdigest(),
    "wide": ["zmm" in each.inspect_asm(each.signatures[0]) for each in kernels],
}))
"""


def has_avx512():
    from llvmlite import binding

    return platform.machine() == "x86_64" and binding.get_host_cpu_features().get("avx512vl")


@pytest.mark.skipif(not has_avx512(), reason="runs AVX-512 code")
@pytest.mark.long
def test_compiled_for_intel_only_the_samplers_widen_and_no_bit_changes(tmp_path):
    def compiled(bits):
        intel = {"NUMBA_CPU_NAME": "skylake-avx512", "NUMBA_CACHE_DIR": str(tmp_path / str(bits))}
        command = [sys.executable, "-c", WIDTHS, str(bits)]
        return json.loads(subprocess.check_output(command, env=os.environ | intel))

    narrow, wide = compiled(256), compiled(_numba_internals.VECTOR_BITS)
    assert narrow["wide"] == [False] * 5
    assert wide["wide"] == [True, True, True, False, False]
    assert wide["hash"] == narrow["hash"]

"""A fingerprint changes with what code does, and with nothing else."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

from vlnsf_ray.fingerprint import Fingerprint
from vlnsf_ray.spec.own_code import class_fingerprint, running

HELPERS = """
GAIN = 1.5
UNUSED = 1
def clipped(x): return min(x, 20)
def late(x): return x + 11
"""
SOURCE = """
import dataclasses, enum, functools, re, threading
from typing import ClassVar
import numba, numpy as np
import vlnsf_ray
import radio_helpers
from radio_helpers import clipped

TABLE = np.array([1, 2, 3])
SETTINGS = {"iterations": 8}
MODES = {"fast", "slow", "exact"}
PATTERN, LOCK = re.compile("a+"), threading.Lock()
size = 41
cache = {}

class Rule(enum.Enum):
    MIN_SUM = 51

@dataclasses.dataclass
class Options:
    damping: float = 0.75

@numba.njit
def compiled(x): return x * 12

@functools.lru_cache
def remembered(x): return x * 13

def scaled_by(factor): return lambda x: x * factor
scaled, OPTIONS, halved = scaled_by(14), Options(), functools.partial(pow, exp=0.5)

class Base(vlnsf_ray.Code):
    def encode(self, message): return message[::1]

class Mine(Base):
    kind = "mine"
    OFFSET: ClassVar[int] = 15
    _LIMIT = 16

    @staticmethod
    def static(x): return x * 17
    @classmethod
    def of_class(cls): return 18
    @property
    def width(self): return 19
    @functools.cached_property
    def depth(self): return 21

    def decode(self, llrs, bits, passes=22, *, scale=23):
        'What it does.'
        import radio_late
        cache[bits] = llrs.size  # A remark.
        if self.kind in {"one", "two", "three", "four"}:
            return TABLE, SETTINGS, MODES, PATTERN, LOCK, Rule.MIN_SUM, OPTIONS, radio_late.late
        return compiled, remembered, scaled, halved, clipped, radio_helpers.GAIN
"""
MODULES = {"radio_code": SOURCE, "radio_helpers": HELPERS, "radio_late": HELPERS}


@pytest.fixture
def edited(tmp_path, monkeypatch):
    """The class, imported afresh after one replacement in its sources."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def edited(old="", new=""):
        assert old in SOURCE + HELPERS
        for name, text in MODULES.items():
            (tmp_path / f"{name}.py").write_text(text.replace(old, new))
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        return importlib.import_module("radio_code").Mine

    yield edited
    for name in MODULES:
        sys.modules.pop(name, None)


def test_every_edit_that_can_change_a_result_changes_it(edited):
    numbers = ["1.5", "20", "11", "2, 3", ": 8", "51", "0.75", "12", "13", "14", "0.5", "::1"]
    numbers += ["15", "16", "17", "18", "19", "21", "22", "23"]
    edits = [(each, f"{each}9") for each in numbers] + [("four", "4"), ("slow", "s"), ("a+", "b+")]
    unedited = class_fingerprint(edited())
    assert [edit for edit in edits if class_fingerprint(edited(*edit)) == unedited] == []


def test_remarks_and_what_the_class_does_not_use_leave_it_alone(edited):
    edits = [("A remark", "Another"), ("What it does", "More"), ("class Base", "\n\nclass Base")]
    edits += [("UNUSED = 1", "UNUSED = 2"), ("size = 41", "size = 42")]
    unedited = class_fingerprint(edited())
    assert [edit for edit in edits if class_fingerprint(edited(*edit)) != unedited] == []


def test_a_cache_that_the_class_fills_is_no_edit_but_a_later_change_is(edited):
    code = edited()()
    before = class_fingerprint(type(code))
    with running(type(code)):
        assert code.decode(sys.modules["radio_code"].TABLE, 3)[1](1) == 13
    assert class_fingerprint(type(code)) == before
    sys.modules["radio_code"].SETTINGS["iterations"] = 9
    assert class_fingerprint(type(code)) != before


def test_the_far_end_of_a_long_chain_counts():
    def chain(end):
        for _ in range(5000):
            end = [end]
        return Fingerprint(end).hex

    assert chain(1) == chain(1) != chain(2)


@pytest.mark.slow
def test_it_is_the_same_in_every_process(edited, tmp_path):
    here = class_fingerprint(edited())
    program = (
        "import radio_code as r, vlnsf_ray.spec.own_code as o; print(o.class_fingerprint(r.Mine))"
    )
    path = os.pathsep.join([str(tmp_path), str(Path(__file__).parents[1])])
    for seed in "12":
        environment = os.environ | {"PYTHONHASHSEED": seed, "PYTHONPATH": path}
        found = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
        assert found.strip() == here

"""Imports point one way, and the quick paths load nothing slow."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import vlnsf_ray

PACKAGE = Path(vlnsf_ray.__file__).parent
# A module may import its own layer's package and those of later layers.
LAYERS = [
    {"__main__"},
    {"cli"},
    {"__init__"},
    {"api", "checks", "client"},
    {"cluster", "report"},
    {"search", "store", "protocol"},
    {"channels"},
    {"bounds"},
    {"spec"},
    {"errors", "interrupts", "jit"},
]
LAYER_OF = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def _imports():
    """(top-level part of the package, module that it imports), those inside functions included."""
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((part, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                yield from ((part, f"{node.module}.{alias.name}") for alias in node.names)


def test_imports_point_one_way():
    edges = {
        (part, [*module.split("."), "__init__"][1])
        for part, module in _imports()
        if module.partition(".")[0] == "vlnsf_ray"
    }
    assert ("cli", "store") in edges
    assert {
        (a, b) for a, b in edges if LAYER_OF[a] > LAYER_OF.get(b, LAYER_OF["__init__"])
    } == set()
    assert {(a, b) for a, b in edges if a != b and (b, a) in edges} == set()


def test_only_the_cluster_package_imports_ray():
    assert {part for part, module in _imports() if module.partition(".")[0] == "ray"} == {"cluster"}


@pytest.mark.parametrize(
    "arguments",
    [["-c", "import vlnsf_ray"], ["-m", "vlnsf_ray", "--help"], ["-m", "vlnsf_ray", "run", "-h"]],
)
def test_the_package_and_its_help_load_nothing_slow(arguments):
    command = [sys.executable, "-X", "importtime", *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "vlnsf_ray" in loaded
    slow = {"ray", "numba", "numpy", "scipy", "pyarrow", "optuna", "matplotlib"}
    assert loaded & slow == set()

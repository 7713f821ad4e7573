"""Imports point one way, and the quick paths load nothing slow."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

import vlnsf_ray

PACKAGE = Path(vlnsf_ray.__file__).parent
# A module may import its own layer's package and those of later layers, but no sibling.
LAYERS = [
    {"__main__"},
    {"cli"},
    {"__init__"},
    {"display"},
    {"api"},
    {"running"},
    {"service", "report", "views"},
    {"wording"},
    {"engine"},
    {"workflow"},
    {"search", "baseline", "simulator", "private_ray"},
    {"evaluation"},
    {"readers"},
    {"store"},
    {"codes"},
    {"channels"},
    {"bounds"},
    {"spec"},
    {"interrupts", "jit", "optuna_logs", "threads"},
    {"_numba_internals"},
    {"errors", "fingerprint"},
]
_SOURCES = ("recursion", "packets.source", "packets.metric", "real_code.decoding")
LAYER_OF = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def _name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


MODULES = {_name(path): path for path in PACKAGE.rglob("*.py")}


def _imports(module):
    """The modules that ``module`` imports, those inside functions included."""
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)


def _part(module):
    return [*module.split("."), "__init__"][1]


GRAPH = {module: set(_imports(module)) & MODULES.keys() for module in MODULES}


def test_imports_point_one_way():
    edges = {(_part(a), _part(b)) for a in GRAPH for b in GRAPH[a]}
    assert ("cli", "store") in edges
    assert {(a, b) for a, b in edges if a != b and LAYER_OF[a] >= LAYER_OF[b]} == set()


def test_no_modules_import_each_other_in_a_circle():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(MODULES)


def test_the_searches_know_no_source_but_by_its_interface():
    sources = {f"vlnsf_ray.evaluation.{name}" for name in _SOURCES}
    assert sources <= MODULES.keys()
    assert [name for name in GRAPH if _part(name) == "search" and GRAPH[name] & sources] == []


def test_neither_the_evaluator_nor_the_driver_asks_whether_rounds_are_grants():
    for name in [*(m for m in MODULES if _part(m) == "evaluation"), "vlnsf_ray.search.driver"]:
        text = MODULES[name].read_text(encoding="utf-8").lower()
        asked = "pdsch", "pusch", "has_grants", "channels.nr", "grantdesign"
        assert [word for word in asked if word in text] == [], name


def test_the_simulator_shares_no_channel_code_with_the_evaluator():
    """It is the cross-check, so it may read a channel's parameters and nothing that samples it."""
    models = {"awgn", "bec", "biawgn", "bsc", "custom", "fading", "fading_model"}
    models |= {"tdl.channel", "nr.channel"}
    # Its rows stand beside the evaluator's, and its packets are shared out and kept as those are.
    allowed = {f"vlnsf_ray.evaluation.{name}" for name in ("campaign", "journal", "source", "work")}
    methods = {"sample", "proposal", "exact_law", "link", "fading_process", "channel_estimator"}
    simulator = [module for module in MODULES if _part(module) == "simulator"]
    assert len(simulator) > 5
    for module in simulator:
        used = {name for name in GRAPH[module] if _part(name) in ("channels", "evaluation")}
        used -= allowed if module.endswith(".campaign") else set()
        assert used <= {f"vlnsf_ray.channels.{name}" for name in models}, module
        nodes = list(ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))))
        imports = [node for node in nodes if isinstance(node, ast.ImportFrom)]
        names = [alias.name for node in imports if node.module in used for alias in node.names]
        assert all(name[0].isupper() and not name.isupper() for name in names), module
        called = [node.func for node in nodes if isinstance(node, ast.Call)]
        assert not methods & {each.attr for each in called if isinstance(each, ast.Attribute)}


def test_only_two_packages_import_ray():
    users = {_part(a) for a in MODULES if any(b.partition(".")[0] == "ray" for b in _imports(a))}
    assert users == {"engine", "private_ray"}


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

import ast
import graphlib
import importlib.util

from conftest import ROOT

from sigbsde_cli.files import shipped

LAYERS = [
    *("kernels", "signature", "sheets", "formula", "problem", "paths"),
    *(
        "bellman",
        "sampling",
        "validation",
        "solvers",
        "analytics",
        "trust",
        "store",
        "study",
        "report",
        "cli",
    ),
]
SOURCE = ROOT / "sigbsde_cli"


def imports(path):
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def test_imports_point_one_way():
    assert {path.parent.name for path in SOURCE.glob("*/__init__.py")} == set(LAYERS)
    for level, layer in enumerate(LAYERS):
        for path in (SOURCE / layer).rglob("*.py"):
            used = {name.removeprefix("sigbsde_cli.").partition(".")[0] for name in imports(path)}
            forbidden = {*LAYERS[level + 1 :], *(["hydra", "omegaconf"] if layer != "cli" else [])}
            assert not used & forbidden, path


def test_no_layer_above_the_solvers_tests_a_solvers_name():
    for layer in ("analytics", "trust", "store", "study", "cli"):
        for path in (SOURCE / layer).glob("*.py"):
            tests = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Compare)]
            named = {
                part.value for test in tests for part in ast.walk(test) if isinstance(part, ast.Constant)
            }
            assert not named & shipped("solver").keys(), path


def test_there_is_no_import_cycle_even_through_a_late_import():
    modules = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in SOURCE.rglob("*.py")}
    uses = {
        module: {x for name in imports(path) for x in (name, name.rpartition(".")[0]) if x in modules}
        for module, path in modules.items()
    }
    assert len(list(graphlib.TopologicalSorter(uses).static_order())) == len(modules)

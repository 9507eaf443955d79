import ast

import pytest
from support import ROOT, run_python

LAYERS = ["mmw_gym", "agents/mmw_agents", "datasets/mmw_datasets", "mmw_cli"]
NAMES = [layer.split("/")[-1] for layer in LAYERS]


def imported_packages(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module.split(".")[0]


@pytest.mark.parametrize("level", range(4), ids=NAMES)
def test_imports_run_one_way(level):
    used = set()
    for path in (ROOT / LAYERS[level]).rglob("*.py"):
        packages = set(imported_packages(path.read_text(encoding="utf-8")))
        assert not packages & set(NAMES[level + 1 :]), path
        used |= packages
    assert used >= set(NAMES[:level])


@pytest.mark.parametrize(
    ("imports", "heavy"),
    [
        ("mmw_gym, mmw_agents.evaluation, mmw_datasets", {"torch", "matplotlib", "distributed"}),
        ("mmw_cli.main", {"numpy", "numba", "gymnasium"}),
    ],
)
def test_importing_stays_light(imports, heavy):
    loaded = run_python(f"import sys, {imports}; print(*sys.modules)").stdout.split()
    assert not heavy & set(loaded)

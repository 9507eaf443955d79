import ast
import graphlib

import pytest
from support import ROOT, run_python

FOLDERS = ["mmw_cli", "datasets/mmw_datasets", "agents/mmw_agents", "mmw_gym"]
# Within each package, from the top down. A part imports from lower rows only.
LAYERS = {
    "": "mmw_cli > mmw_datasets > mmw_agents > mmw_gym",
    "mmw_gym": "importers multi_agent plots vector wrappers > env > channels > codebooks > io"
    " > core > support",
    "mmw_gym.channels": "nyu tr38901 traces > statistical > protocols"
    " > antennas layout mobility scenarios",
    "mmw_gym.io": "arrays tables > atomic folders messages",
    "mmw_agents": "learning > wrappers > evaluation > parallel policy > registry > solvers"
    " > solution",
    "mmw_agents.evaluation": "sweep_files > plots > studies > pipeline trained_rows > report",
    "mmw_agents.learning": "policy training > loading > sb3 > networks",
    "mmw_agents.registry": "factories > policies staging > user_solvers > spec > catalog",
    "mmw_agents.solvers": "mcs_rules measured traffic > stages > baselines optimal paper > common",
    "mmw_datasets": "exports scoring summary verification > generation > dataset"
    " > collating splits storage",
}


def find_imports():
    """For each of our modules, those of ours that it imports, late or for types too."""
    paths = {
        ".".join(path.relative_to((ROOT / folder).parent).with_suffix("").parts): path
        for folder in FOLDERS
        for path in (ROOT / folder).rglob("*.py")
    }
    paths = {name.removesuffix(".__init__"): path for name, path in paths.items()}
    imports = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imports[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{name} has a relative import"
                inner = (f"{node.module}.{alias.name}" for alias in node.names)
                imports[name] |= {each if each in paths else node.module for each in inner}
    return {name: used & paths.keys() for name, used in imports.items()}


IMPORTS = find_imports()


def part_of(module, package):
    prefix = f"{package}." if package else ""
    return module.removeprefix(prefix).split(".")[0] if module.startswith(prefix) else None


@pytest.mark.parametrize("package", LAYERS)
def test_imports_run_downward(package):
    rows = LAYERS[package].split(">")
    depth = {part: index for index, row in enumerate(rows) for part in row.split()}
    assert depth.keys() == {part_of(module, package) for module in IMPORTS} - {None}
    for module, used in IMPORTS.items():
        for other in used:
            mine, theirs = part_of(module, package), part_of(other, package)
            if mine and theirs and mine != theirs:
                assert depth[mine] < depth[theirs], f"{module} imports {other}"


def test_no_modules_import_each_other():
    # That package names its parts only for the type checker, and loads them on demand.
    graphlib.TopologicalSorter(IMPORTS | {"mmw_agents.learning": set()}).prepare()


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

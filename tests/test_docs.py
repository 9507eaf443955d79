"""The manual's Python examples run, its commands parse, and its figures agree."""

import importlib
import re
import runpy
import shlex
import shutil
import subprocess
import sys

import pytest
import typer
from support import ROOT

from mmw_agents import SOLVER_NAMES
from mmw_cli.main import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Public names that have been released. Programs rely on them, so none may go.
RELEASED = {
    "mmw_gym": "ENV_IDS IDLE Channel Codebook EnvConfig InputError MmwSelEnv Mobility"
    " ObservedProblem Problem Radio Schedule Sensor Trace TrafficProblem WeightRule load_trace"
    " save_trace",
    "mmw_gym.codebooks": "DftArray Horn MeasuredPatterns make_codebook",
    "mmw_gym.importers": "LabelledProblem import_problem import_trace",
    "mmw_gym.wrappers": "ActionMasks BestLinks CompactObservation JointActions OneStepEpisodes"
    " ScaledObservation UeActions",
    "mmw_gym.vector": "MmwSelVectorEnv",
    "mmw_gym.multi_agent": "MmwSelParallelEnv parallel_env",
    "mmw_gym.plots": "plot_link plot_path_loss plot_walk",
    "mmw_agents": "SOLVER_NAMES Solution Solver make_policy make_solver repair",
    "mmw_agents.wrappers": "Associations RecentSweeps ShareOfOptimum",
    "mmw_agents.evaluation": "SUITE_SETS Comparison Episode SuiteResult Sweep cities_seen_by"
    " compare jain_index latex_table measure_tradeoff plot_cdf plot_comparison plot_paper_figure"
    " plot_suite plot_sweep plot_tradeoff plot_training reproduce run_episode run_suite"
    " save_sweep suite_problems sweep",
    "mmw_agents.learning": "MmwSelVecEnv Selector SelectorPolicy train_predictor train_rl"
    " train_supervised weighted_sum_rate",
    "mmw_datasets": "Dataset Record export export_minari generate info load score verify",
}


def blocks(page, language):
    pattern = rf"^(<!-- not run.*-->\n)?```{language}\n((?s:.*?))^```"
    return re.findall(pattern, page.read_text(encoding="utf-8"), re.MULTILINE)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for reason_to_skip, source in blocks(page, "python"):
        code = compile(source, page.name, "exec")
        if not reason_to_skip:
            exec(code, namespace)


def test_commands_use_flags_that_exist():
    text = "\n".join(source for page in PAGES for _, source in blocks(page, "(?:sh|bash|console)"))
    lines = re.findall(r"^(?:\$ )?\s*mmw (.*)", text.replace("\\\n", " "), re.MULTILINE)
    assert len(lines) > 10
    for line in lines:
        words, command = shlex.split(line, comments=True), typer.main.get_command(app)
        while hasattr(command, "commands") and not words[0].startswith("-"):
            command = command.commands[words.pop(0)]
        params = command.get_params(typer.Context(command))
        known = {flag for param in params for flag in param.opts + param.secondary_opts}
        used = {word.split("=")[0] for word in words if word.startswith("--")}
        assert used <= known | {"--help"}, line


def test_the_site_is_refused_for_a_broken_link_and_for_a_missing_heading(tmp_path):
    shutil.copytree(ROOT / "docs", tmp_path / "docs", ignore=shutil.ignore_patterns("*.md"))
    for name in ("LICENSE", "CITATION.cff"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "mkdocs.yml").write_text("site_name: small\ndocs_dir: pages\n")
    (tmp_path / "docs" / "a.md").write_text("# A\n\n## Part\n\n```math\nx^2\n```\n")

    def builds_with(link):
        (tmp_path / "README.md").write_text(f"# Start\n\n[Go]({link})\n")
        command = sys.executable, tmp_path / "docs" / "build.py"
        return subprocess.run(command, capture_output=True).returncode == 0

    assert builds_with("docs/a.md#part")
    assert "<msup>" in (tmp_path / "site/docs/a/index.html").read_text("utf-8")
    assert not any(map(builds_with, ["docs/b.md", "docs/a.md#other"]))


def test_the_reference_has_every_public_module_and_agent():
    modules = re.findall(r"^::: (\S+)", (ROOT / "docs/reference.md").read_text("utf-8"), re.M)
    agents = re.findall(r"^## `(\w+)`", (ROOT / "docs/agent-options.md").read_text("utf-8"), re.M)
    assert (set(modules), set(agents)) == (set(RELEASED), set(SOLVER_NAMES))


def test_examples_import_only_names_of_the_reference():
    sources = [source for page in PAGES for _, source in blocks(page, "python")]
    sources += [path.read_text("utf-8") for path in (ROOT / "examples").glob("*.py")]
    imports = re.findall(r"^from (mmw_\S+) import (.*)", "\n".join(sources), re.M)
    assert len(imports) > 20
    for module, names in imports:
        for name in names.split(", "):
            is_module = f"{module}.{name}" in RELEASED
            assert module in RELEASED, module
            assert is_module or name in importlib.import_module(module).__all__, name


def test_a_benchmark_writes_each_table_of_the_results():
    page = (ROOT / "docs/results.md").read_text("utf-8")
    tables = re.findall(r"(?s)<!-- (\w+) -->\n\n\|.*?<sub>`(\S+)`.*?<!-- end -->", page)
    measured = [
        (name, f"benchmarks/{path.name}")
        for path in (ROOT / "benchmarks").glob("*.py")
        for names in re.findall(
            r"measure\(__doc__, ([\w, ]*\w)(?:\)|, needs)", path.read_text("utf-8")
        )
        for name in names.split(", ")
    ]
    assert sorted(tables) == sorted(measured) != []


def test_writing_a_table_leaves_the_rest_of_the_page(tmp_path):
    page = tmp_path / "results.md"
    page.write_text("A\n<!-- a -->\nold\n<!-- end -->\nB\n<!-- b -->\nkept\n<!-- end -->\n")
    runpy.run_path(ROOT / "benchmarks" / "page.py")["write_table"](page, "a", "new\n")
    assert page.read_text().split("\n\n") == [
        "A\n<!-- a -->",
        "new",
        "<!-- end -->\nB\n<!-- b -->\nkept\n<!-- end -->\n",
    ]


def test_the_readmes_figures_are_those_of_the_results():
    rows = (ROOT / "docs/results.md").read_text("utf-8").splitlines()
    figures = re.findall(r"([\d.]+) (?:%|ms) `(\w+)`", PAGES[0].read_text("utf-8"))
    assert len(figures) >= 9
    for figure, agent in figures:
        assert any(row.startswith(f"| {agent} ") and f" {figure} " in row for row in rows), agent


@pytest.mark.parametrize("module_name", RELEASED)
def test_released_names_stay(module_name):
    module = importlib.import_module(module_name)
    for name in RELEASED[module_name].split():
        assert name in module.__all__
        assert hasattr(module, name)

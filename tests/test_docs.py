"""The manual's Python examples run, its commands parse and its links lead somewhere."""

import importlib
import re
import runpy
import shlex

import pytest
import typer
from support import ROOT

from mmw_cli.main import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The public names of the first release. Programs rely on them, so none may go.
RELEASED = {
    "mmw_gym": "ENV_IDS IDLE Channel Codebook EnvConfig MmwSelEnv Mobility Problem"
    " Schedule Trace WeightRule load_trace save_trace",
    "mmw_gym.codebooks": "DftArray Horn MeasuredPatterns make_codebook",
    "mmw_gym.importers": "LabelledProblem import_problem import_trace",
    "mmw_gym.wrappers": "ActionMasks CompactObservation JointActions ScaledObservation UeActions",
    "mmw_gym.vector": "MmwSelVectorEnv",
    "mmw_gym.multi_agent": "MmwSelParallelEnv parallel_env",
    "mmw_gym.plots": "plot_link plot_path_loss plot_walk",
    "mmw_agents": "SOLVER_NAMES Solution Solver make_policy make_solver",
    "mmw_agents.wrappers": "ShareOfOptimum",
    "mmw_agents.evaluation": "SUITE_SETS Comparison Episode SuiteResult compare jain_index"
    " measure_tradeoff plot_comparison plot_paper_figure plot_suite"
    " plot_tradeoff plot_training reproduce run_episode run_suite"
    " suite_problems",
    "mmw_agents.learning": "MmwSelVecEnv Selector SelectorPolicy train_rl train_supervised",
    "mmw_datasets": "Dataset Record export export_minari generate info load verify",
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_the_reference_is_current():
    script = runpy.run_path(ROOT / "docs" / "make_api.py")
    assert script["PAGE"].read_text("utf-8") == script["page"](), "run python docs/make_api.py"


@pytest.mark.parametrize("module_name", RELEASED)
def test_released_names_stay(module_name):
    module = importlib.import_module(module_name)
    for name in RELEASED[module_name].split():
        assert name in module.__all__
        assert hasattr(module, name)

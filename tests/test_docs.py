"""The manual's Python examples run, its commands parse and its links lead somewhere."""

import importlib
import re
import shlex

import pytest
import typer
from support import ROOT

from mmw_cli.main import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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


def test_the_public_names_are_those_listed():
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `([\w.]+)` \| (`\w+`[^|]*) \|$", text, re.MULTILINE)
    assert len(rows) > 10
    for module_name, names in rows:
        module = importlib.import_module(module_name)
        assert re.findall(r"\w+", names) == module.__all__
        assert all(hasattr(module, name) for name in module.__all__)

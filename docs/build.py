"""Builds the site into `site/`, and fails on a broken link.

The README, the manual, the examples and the notebooks are gathered in the repository's own layout,
so that one link works both there and on the site.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import nbformat
from latex2mathml.converter import convert
from nbconvert import MarkdownExporter

ROOT = Path(__file__).parents[1]
_LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+")


def page_of(path: str) -> str:
    """Where the site has a file of the repository."""
    return re.sub(r"\.(ipynb|py)$", ".md", path.replace("README.md", "index.md"))


def for_the_site(text: str) -> str:
    """Formulas become MathML, which browsers draw without a script."""
    text = re.sub(r"(?s)```math\n(.*?)\n```", lambda m: convert(m[1], display="block"), text)
    return _LINK.sub(lambda link: page_of(link[0]), text)


def gather(root: Path, pages: Path) -> None:
    shutil.copytree(root / "docs", pages / "docs", ignore=shutil.ignore_patterns("*.py", "__*"))
    texts = {
        path: path.read_text("utf-8") for path in (root / "README.md", *root.glob("docs/*.md"))
    }
    for name in ("LICENSE", "CITATION.cff"):
        shutil.copy(root / name, pages)
    for folder in ("examples", "notebooks"):
        (pages / folder).mkdir()
    for path in root.glob("examples/*.py"):
        texts[path] = f"# {path.name}\n\n```python\n{path.read_text('utf-8')}```\n"
    for path in root.glob("notebooks/*.ipynb"):
        texts[path], resources = notebook_page(path)
        for name, picture in resources["outputs"].items():
            (pages / "notebooks" / name).write_bytes(picture)
    for path, text in texts.items():
        page = pages / page_of(path.relative_to(root).as_posix())
        page.write_text(for_the_site(text), "utf-8")


def notebook_page(path: Path) -> tuple[str, dict[str, Any]]:
    notebook = nbformat.read(path, as_version=4)
    for output in (each for cell in notebook.cells for each in cell.get("outputs", [])):
        if film := output.get("data", {}).get("image/gif"):  # the exporter knows no GIF
            output.data["text/html"] = (
                f'<img src="data:image/gif;base64,{film.strip()}" alt="Film">'
            )
    return MarkdownExporter().from_notebook_node(notebook, {"unique_key": path.stem})


def main() -> None:
    work = ROOT / "build" / "docs"
    shutil.rmtree(work, ignore_errors=True)
    gather(ROOT, work / "pages")
    shutil.copy(ROOT / "mkdocs.yml", work)
    if subprocess.run([sys.executable, "-m", "zensical", "build", "--strict"], cwd=work).returncode:
        sys.exit("the site was not built; see the messages above")
    shutil.rmtree(ROOT / "site", ignore_errors=True)
    shutil.move(work / "site", ROOT)
    print("To read it, run: python -m http.server --bind 127.0.0.1 --directory site")


if __name__ == "__main__":
    main()

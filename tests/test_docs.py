"""The manual's code and the notebooks run, and the manual's links lead somewhere."""

import re
from pathlib import Path

import nbformat
import pytest
from matplotlib import pyplot
from nbclient import NotebookClient

from skrom._cli import _parser
from skrom._results.doubts import TEXTS

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
PAGES = {
    path: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in PAGES[p]], ids=lambda p: p.name
)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks, scope = re.findall(r"```python\n(.*?)```", PAGES[page], re.S), {}
    for block in blocks:
        exec(compile(block, page.name, "exec"), scope)
    pyplot.close("all")
    assert len(blocks) == PAGES[page].count("```python")


def test_links_lead_to_files():
    links = [
        (page, link) for page, text in PAGES.items() for link in re.findall(r"\]\(([^)#]+)", text)
    ]
    assert links and [link for page, link in links if not (page.parent / link).exists()] == []


def test_the_readme_leads_to_every_page():
    linked = set(re.findall(r"\]\(docs/([\w-]+\.md)", PAGES[ROOT / "README.md"]))
    assert linked == {path.name for path in ROOT.glob("docs/*.md")}


def test_every_picture_is_shown():
    shown = {
        page.parent / link for page in PAGES for link in re.findall(r"\]\((\S+\.png)", PAGES[page])
    }
    assert shown == set(ROOT.glob("docs/**/*.png"))


def test_every_doubt_has_its_code_listed():
    assert [code for code in TEXTS if f"`{code}`" not in PAGES[ROOT / "docs/api.md"]] == []


def test_the_manual_and_the_command_have_the_same_options(capsys):
    for command in ("backbone", "response", "compare", "demo", "info"):
        with pytest.raises(SystemExit):
            _parser().parse_args([command, "--help"])
    option = re.compile(r"(?<![\w-])--[a-z][a-z-]+")
    offered = set(option.findall(capsys.readouterr().out))
    pages = [text for page, text in PAGES.items() if page.stem not in ("development", "accuracy")]
    assert set(option.findall(" ".join(pages))) == offered


def plots_in(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return sum("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: p.stem)
def test_a_notebook_is_stored_small_and_without_local_paths(path):
    assert path.stat().st_size < 150_000
    assert not re.search(r"\.py:\d+", path.read_text(encoding="utf-8"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: p.stem)
def test_a_notebook_draws_as_many_plots_as_it_stores(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    client = NotebookClient(
        nbformat.read(path, 4), timeout=300, resources={"metadata": {"path": tmp_path}}
    )
    assert plots_in(client.execute()) == plots_in(nbformat.read(path, 4)) > 0

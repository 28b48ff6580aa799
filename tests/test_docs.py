"""The Python blocks of a page run as one script, which must print the page's `text` blocks."""

import inspect
import json
import re
import runpy
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from matplotlib import pyplot

from pyomo_lfp._default.table import TABLE
from pyomo_lfp._pipeline import solve
from pyomo_lfp._plugin.options import OPTIONS, LfpConfig
from pyomo_lfp._spatial.node_loop import NodeLoop

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
IN_A_PROCESS = "README.md", "parallel.md"  # the first shows what must be imported, and the second starts workers
each_notebook = pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_the_code_prints_what_the_page_says(page, tmp_path, monkeypatch, capsys):
    (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    if page.name in IN_A_PROCESS:
        run = subprocess.run([sys.executable, "page.py"], capture_output=True, text=True)
        assert run.returncode == 0, run.stderr
    else:
        runpy.run_path("page.py", run_name="__main__")
    assert (run.stdout if page.name in IN_A_PROCESS else capsys.readouterr().out) == "".join(blocks(page, "text"))
    pyplot.close("all")


def test_the_table_of_options():
    text, config = (ROOT / "docs/options.md").read_text(encoding="utf-8"), LfpConfig()
    rows = [f"| `{name}` | `{config[name]}` | {config.get(name)._description} |" for name in OPTIONS]
    assert "|---|\n" + "\n".join(rows) + "\n\n" in text


def test_the_steps_and_the_node_loop_are_shown_as_they_are():
    steps, loop = blocks(ROOT / "docs/architecture.md", "text")
    assert steps in inspect.getsource(solve) and loop == textwrap.dedent(inspect.getsource(NodeLoop._process))


def test_the_page_of_parts_has_one_full_row_for_each_name_in_the_table():
    lines = (ROOT / "docs/parts.md").read_text(encoding="utf-8").splitlines()
    rows = [line.strip("| ").split(" | ") for line in lines if line.startswith("| ") and not line.startswith("| Name")]
    assert sorted(row[0] for row in rows) == sorted(entry.name for entry in TABLE)
    assert all(len(row) == 4 and re.search(r"\d|Needed for correctness|Measured", row[3]) for row in rows)


def test_every_name_that_the_source_charges_is_in_the_table():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "pyomo_lfp").rglob("*.py"))
    charged = set(re.findall(r'charged_to\("(.+?)"\)', source))
    assert charged and charged <= {entry.name for entry in TABLE}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_private_path_and_each_test_that_a_page_names_exists(page):
    for path in re.findall(r"`((?:_|tests/)\w+/[\w/.]+)`", page.read_text(encoding="utf-8")):
        assert (ROOT / path).exists() or (ROOT / "pyomo_lfp" / path).exists(), path


def test_the_readme_links_to_every_page():
    linked = set(re.findall(r"\]\((docs/\w+\.md)", PAGES[0].read_text(encoding="utf-8")))
    assert linked == {f"docs/{page.name}" for page in PAGES[1:]} - {"docs/index.md"}


@each_notebook
def test_a_notebook_is_stored_with_its_output_and_runs(path, tmp_path, monkeypatch):
    cells = [cell for cell in json.loads(path.read_text(encoding="utf-8"))["cells"] if cell["cell_type"] == "code"]
    assert all(cell["execution_count"] for cell in cells)
    (tmp_path / "cells.py").write_text("\n".join("".join(cell["source"]) for cell in cells), encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    runpy.run_path("cells.py", run_name="__main__")
    pyplot.close("all")


@pytest.mark.long
@each_notebook
def test_a_notebook_runs_in_a_kernel(path, tmp_path):
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")


@pytest.mark.long
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_each_page_runs_in_a_fresh_interpreter(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    run = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert run.stdout == "".join(blocks(page, "text"))

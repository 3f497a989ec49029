"""The notebooks run at reduced size, and their committed outputs are fit to publish."""

import os
import re

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook
from support import ROOT, shared_log

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def kinds_shown(notebook):
    """For each cell, its number of plots, and whether it shows a table and prints any text."""
    shown = []
    for cell in code_cells(notebook):
        formats = [kind for output in cell.outputs for kind in output.get("data", {})]
        prints = any(output.get("name") == "stdout" for output in cell.outputs)
        shown.append((formats.count("image/png"), "text/html" in formats, prints))
    return shown


def run(kernel, notebook):
    kernel.nb = notebook
    for index, cell in enumerate(notebook.cells):
        kernel.execute_cell(cell, index)


def run_code(kernel, code):
    run(kernel, new_notebook(cells=[new_code_cell(code)]))


@pytest.fixture(scope="module")
def kernel():
    """The notebooks share one, since importing PyMC costs more than their shrunken work."""
    environment = {name: os.environ[name] for name in os.environ.keys() - {"MPLBACKEND", "HEARTSTEPS_CSV"}}
    client = NotebookClient(new_notebook(), kernel_name="python3", timeout=900, shutdown_kernel="immediate")
    client.reset_execution_trackers()
    with client.setup_kernel(cwd=ROOT / "tests", env=environment):
        run_code(client, "import pytest, shrinking; shrinking.shrink_everything(pytest.MonkeyPatch())")
        yield client


@pytest.mark.slow
@each_notebook
def test_each_cell_runs_and_shows_what_its_stored_output_does(path, kernel, tmp_path):
    if "heartsteps" in path.stem:
        rows = pd.read_csv(shared_log("heartsteps_v1.csv"), dtype=str, keep_default_na=False)
        few = rows["user.index"].isin(rows["user.index"].unique()[:10])
        rows[few].to_csv(tmp_path / "suggestions.csv", index=False)
    run_code(kernel, f"import os; os.chdir({str(tmp_path)!r})\n%reset -f")
    notebook = nbformat.read(path, as_version=4)
    committed = kinds_shown(notebook)
    for cell in code_cells(notebook):
        cell.outputs = []
    run(kernel, notebook)
    assert kinds_shown(notebook) == committed


@each_notebook
def test_it_is_small_and_whole_and_uses_the_public_api(path):
    notebook = nbformat.read(path, as_version=4)
    cells = code_cells(notebook)
    assert path.stat().st_size < 600_000
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert not any(re.search(r"\._[a-z]", cell.source) for cell in cells)
    for output in (output for cell in cells for output in cell.outputs):
        assert output.output_type != "error"
        assert output.get("name") != "stderr", "a warning shows the paths of the machine that ran it"
    prose = " ".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    for link in re.findall(r"\]\((?!https:)(.*?)\)", prose):
        assert (path.parent / link).exists(), link

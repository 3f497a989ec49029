"""The notebooks run at reduced size, and their committed outputs are fit to publish."""

import re

import nbformat
import pytest
from nbclient import NotebookClient
from support import ROOT, shared_log

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def plots_shown(notebook):
    return sum(
        "image/png" in output.get("data", {}) for cell in code_cells(notebook) for output in cell.outputs
    )


@pytest.mark.slow
@each_notebook
def test_it_runs_and_shows_its_plots(path, tmp_path, monkeypatch):
    if "heartsteps" in path.stem:
        monkeypatch.setenv("HEARTSTEPS_CSV", str(shared_log("heartsteps_v1.csv")))
    monkeypatch.setenv("ROGUE_BAYES_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    committed = plots_shown(notebook)
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    assert plots_shown(notebook) == committed > 0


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

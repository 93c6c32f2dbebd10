"""The tutorial runs where the repository is out of sight, as it does for someone with the wheel."""

import re
from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[2] / "docs" / "tutorial.ipynb"


def check(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 3
    streams = [output for output in outputs if output.output_type == "stream"]
    assert [stream.text for stream in streams if stream.name == "stderr"] == []
    found, false = map(float, re.findall(r"([\d.]+)%", "".join(s.text for s in streams)))
    assert found > 50 and false < 1


def test_the_stored_notebook_shows_its_results():
    check(nbformat.read(NOTEBOOK, 4))


def test_the_notebook_runs_and_writes_only_what_it_saves(tmp_path):
    client = NotebookClient(nbformat.read(NOTEBOOK, 4), resources={"metadata": {"path": tmp_path}})
    check(client.execute())
    assert [path.name for path in tmp_path.iterdir()] == ["tutorial-results"]
    assert (tmp_path / "tutorial-results" / "report.html").exists()

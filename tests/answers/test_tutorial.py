import shutil
from pathlib import Path

import nbformat
from matplotlib import pyplot

ROOT = Path(__file__).parents[2]


def test_the_tutorial_runs_and_what_it_says_holds(tmp_path, monkeypatch):
    notebook = nbformat.read(ROOT / "docs/tutorial.ipynb", as_version=4)
    nbformat.validate(notebook)
    shutil.copytree(ROOT / "data", tmp_path / "data")
    (tmp_path / "docs").mkdir()
    monkeypatch.chdir(tmp_path / "docs")
    pyplot.switch_backend("agg")
    names = {}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            assert not cell.outputs
            exec(cell.source, names)
    for number in pyplot.get_fignums():
        pyplot.figure(number).canvas.draw()
    pyplot.close("all")

    ages = names["ages"].table
    assert "converged" in names["run"]._repr_html_()
    assert names["summary"]["converged"]
    assert len(ages) == names["summary"]["input"]["sites_used"]
    assert ages["mean"].corr(ages["frequency"], method="spearman") > 0
    assert names["carriers"].table["mean"].item() < names["youngest"]["mean"]
    assert len(Path("results/allele-ages.bed").read_text().splitlines()) == len(ages) + 1

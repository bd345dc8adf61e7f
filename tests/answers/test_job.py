"""The `answers` job, and the plots that it writes."""

from xml.etree import ElementTree

import msprime
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from popgen_mcmc import InputError, load_run, write_answers
from popgen_mcmc.answers import rereading
from popgen_mcmc.answers.plotting import COLOURS
from popgen_mcmc.runfolder import names
from tests.answers.folders import genealogy, populations, write_run
from tests.workflow.helpers import BRIEF_ARG, example_run, popgen_mcmc, read, write_config

ODD = ("=1+1", r"$\x$ <b>", "_c")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    draws = [populations(1, ODD)] * 2
    return write_run(tmp_path_factory.mktemp("run"), draws)


@pytest.fixture(scope="module")
def common(run):
    return run.allele_ages().table.query("0.3 < frequency < 0.7").iloc[0]


def test_the_files_hold_the_answers_and_names_stay_text(run, common, tmp_path):
    site = f"1:{common.position}"
    summary = write_answers(run.folder, out=tmp_path, window=5000, generation_time=25, site=site)
    written = {path.name for path in tmp_path.glob("[!.]*")} - {"run.json"}
    assert written == set(names.matching(tmp_path, names.RESULTS["answers"]))
    assert written == {*summary["files"], "summary.json", "report.html"} and len(written) == 29

    fst = pd.read_csv(tmp_path / "fst.tsv", sep="\t")
    np.testing.assert_allclose(fst["mean"], run.fst(sorted(ODD), window=5000).table["mean"])
    assert not fst[["first", "second"]].stack().str.startswith("=").any()
    ages = pd.read_csv(tmp_path / "allele_ages.tsv", sep="\t")
    np.testing.assert_allclose(ages["upper_years"], 25 * run.allele_ages().table["upper"])
    texts = {
        text.strip() for text in ElementTree.parse(tmp_path / "tree-1.svg").getroot().itertext()
    }
    assert {*ODD, "Years ago", f"Carriers of {common.allele}"} <= texts
    assert "2 draws are too few" in summary["warnings"][0] and "for one" in summary["warnings"][1]

    with pytest.raises(InputError, match=r"differs in .*window"):
        write_answers(run.folder, out=tmp_path)


@pytest.mark.validation
def test_one_population_gets_no_comparison_and_the_same_bytes_each_time(tmp_path):
    run = write_run(tmp_path / "run", [genealogy(1)], converged=False)
    first, second = (write_answers(run.folder, out=tmp_path / x, figures="pdf") for x in "ab")
    assert "provisional" in first["verdict"] and not first["converged"]
    assert "tmrca.pdf" in first["files"] and "fst.tsv" not in first["files"]
    for name in second["files"]:
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": "_c,_C"}, "Did you mean '_c'"),
        ({"groups": "_c"}, "two or more populations"),
        ({"outgroup": "_c"}, "4 to 5 groups"),
        ({"site": "1:90000"}, "holds no base"),
        ({"region": "2"}, "nothing on contig"),
    ],
)
def test_a_bad_option_is_refused_before_anything_is_written(run, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        write_answers(run.folder, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_the_runs_own_folder_is_refused_even_with_overwrite(run):
    with pytest.raises(InputError, match="holds the arg run"):
        write_answers(run.folder, out=run.folder, overwrite=True)


def test_a_tree_marks_its_carriers_and_colours_its_populations(run, common):
    answer = run.local_tree(common.position, allele=common.allele)
    axes = answer.plot(Figure().subplots())
    leaves = [int(label.get_text().split("(")[1][:-1]) for label in axes.get_xticklabels()]
    variant = next(run.draws()[0].variants(left=common.position))
    marked = {leaves[int(x)] for x in axes.lines[-1].get_xdata()}
    assert marked == set(np.flatnonzero(variant.states() == common.allele))
    colours = axes.collections[0].get_colors()[: len(leaves)]
    expected = [COLOURS[sorted(ODD).index(ODD[leaf // 4])] for leaf in leaves]
    assert [to_hex(colour).upper() for colour in colours] == expected


def test_plots_are_in_years_if_asked_and_tables_stay_in_generations(run):
    in_years = load_run(run.folder, generation_time=25)
    for ask, get in [
        ("tmrca", "get_ydata"),
        ("allele_ages", "get_ydata"),
        ("effective_sizes", "get_xdata"),
    ]:
        answers = [getattr(each, ask)() for each in (run, in_years)]
        plain, scaled = (answer.plot(Figure().subplots()) for answer in answers)
        np.testing.assert_allclose(
            *(getattr(a.lines[0], get)() * k for a, k in [(plain, 25), (scaled, 1)])
        )
        assert "years" in (scaled.get_xlabel() + scaled.get_ylabel()).lower()
        assert answers[0].table.equals(answers[1].table)
    with pytest.raises(InputError, match="number of years"):
        load_run(run.folder, generation_time=0)


def test_a_groups_rate_has_the_colour_of_its_size_and_runs_forward(run):
    rates, sizes = (
        answer.plot(Figure().subplots()).lines
        for answer in (run.coalescence_rates(), run.effective_sizes())
    )
    colours = {line.get_label(): line.get_color() for line in rates}
    assert [colours[line.get_label()] for line in sizes] == [line.get_color() for line in sizes]
    assert all((np.diff(line.get_xdata()) >= 0).all() for line in rates)


def test_rates_get_a_log_axis_only_if_they_span_decades(tmp_path):
    demography = msprime.Demography.isolated_model([200])
    demography.add_population_parameters_change(100, initial_size=200_000)
    run = write_run(tmp_path, [genealogy(1, 20, 2000, demography=demography)])
    for times, scale in [([0, 100, 1e6], "log"), ([0, 50, 100], "linear")]:
        assert run.coalescence_rates(times=times).plot(Figure().subplots()).get_yscale() == scale


@pytest.mark.validation
def test_the_workflow_hands_on_a_history_and_writes_answers(tmp_path):
    inferring = {name: value for name, value in BRIEF_ARG.items() if name != "ne"}
    runs = {
        "locus": example_run(arg=inferring, history_from="genome", answers={"figures": "pdf"}),
        "genome": example_run(arg=inferring, seed=2),
    }
    config = write_config(tmp_path, runs=runs)
    assert "of 2 jobs" in popgen_mcmc("run", config, "--", "--cores", 1, cwd=tmp_path)
    locus, genome = (tmp_path / "results" / name / "rep1" for name in runs)
    given, inferred = (load_run(each / "arg") for each in (locus, genome))
    assert "history" in inferred.summary["inferred"] and "history" not in given.summary["inferred"]
    np.testing.assert_allclose(given.history["median"], inferred.history["median"])
    assert "tmrca.pdf" in read(locus / "answers/summary.json")["files"]
    page = (tmp_path / "results/report.html").read_text()
    assert "locus/rep1/answers/report.html" in page and given.summary["findings"][0]["text"] in page
    assert "Nothing to be done" in popgen_mcmc("run", config, cwd=tmp_path)


def test_compressed_draws_are_opened_once_as_far_as_there_is_room(tmp_path, monkeypatch):
    draws = [genealogy(1)] * 3
    summary = write_run(tmp_path, draws).summary
    summary["draws"]["suffix"] = ".tsz"
    opened = []
    monkeypatch.setattr(
        "popgen_mcmc.runs.store.draws.load", lambda path: opened.append(path.stem) or draws[0]
    )
    monkeypatch.setattr(rereading, "SHELF_BYTES", 2 * draws[0].nbytes)
    run = rereading.RereadRun(tmp_path, summary)
    assert len([*run.draws(), *run.thinned(3).draws()]) == 6
    assert opened == ["0000", "0001", "0002", "0002"]

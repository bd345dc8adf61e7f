"""`arg --demography`, from the sample sheet to the report."""

from itertools import combinations, product

import demes
import msprime
import numpy as np
import pandas as pd
import pytest

from popgen_mcmc import InputError, infer_selection, load_run, sample_arg, simulate
from popgen_mcmc.options.arg import ArgOptions
from popgen_mcmc.options.workflow import Configuration
from popgen_mcmc.report import page as pages
from popgen_mcmc.runs.output import population_statistics as statistics
from popgen_mcmc.runs.planning import piloting
from popgen_mcmc.runs.planning.plan import Plan
from tests.arg import worlds
from tests.runs.conftest import FLAWLESS, RATE

MODEL = """\
time_units: generations
demes:
- {name: ANC, epochs: [{start_size: 10000, end_time: 6000}]}
- {name: A, ancestors: [ANC], epochs: [{start_size: 10000}]}
- {name: B, ancestors: [ANC], epochs: [{start_size: 4000}]}
"""


def case(folder, text=MODEL, length=60_000, individuals=2):
    """The input and the options of a simulation."""
    (folder / "model.yaml").write_text(text)
    counts, data = dict.fromkeys("AB", individuals), folder / "data"
    simulate(out=data, demes=folder / "model.yaml", individuals=counts, length=length, quiet=True)
    return data / "data.vcf", {
        "sample_sheet": data / "samples.tsv",
        "demography": "(A,B)",
        "ne": None,
    }


def table(folder):
    return pd.read_csv(folder / "demography.tsv", sep="\t", index_col="name")


def test_a_run_reports_its_populations_against_the_true_ones(tmp_path, quick, monkeypatch):
    vcf, options = case(tmp_path)
    options = quick(**options, generation_time=25, truth=vcf.with_name("truth.trees"))
    figures, as_png = [], pages._png
    monkeypatch.setattr(pages, "_png", lambda figure: figures.append(figure) or as_png(figure))
    summary = sample_arg(vcf, out=tmp_path / "run", **options)
    (with_years,) = (figure for figure in figures if figure.axes[0].child_axes)
    assert with_years.get_tightbbox().x1 <= with_years.bbox_inches.x1  # No label is cut off.
    found, graph = table(tmp_path / "run"), demes.load(tmp_path / "run/demography.yaml")
    assert list(found.columns[:6]) == ["kind", "median", "lower", "upper", "rhat", "ess"]
    assert graph["B"].start_time == pytest.approx(found["median"]["A/B"])
    assert found["upper_years"]["A/B"] == pytest.approx(25 * found["upper"]["A/B"])
    assert msprime.Demography.from_demes(graph)["B"].initial_size == pytest.approx(
        found["median"]["B"]
    )
    assert "Splits and sizes: not ready" in summary["verdict"]
    assert summary["parameters"]["split:A/B"]["lower"] == pytest.approx(found["lower"]["A/B"])
    page = (tmp_path / "run/report.html").read_text()
    assert "Crosses: the truth" in page and "6,000" in page and "Rare shared alleles" in page
    with pytest.raises(InputError, match="selection models one population"):
        infer_selection(tmp_path / "run", out=tmp_path / "selection")


def test_windows_take_the_pilots_medians_and_no_threads_change_them(tmp_path, run, assert_same):
    vcf, options = case(tmp_path)
    assert run(vcf, **options, window_sites=50)["windows"]["sampled"] > 1
    run(vcf, "threaded", **options, window_sites=50, threads=3)
    assert_same("run", "threaded")
    model, split = Plan.read(tmp_path / "run").model, table(tmp_path / "run")["median"]["A/B"]
    assert not model.infer_demography and model.demography.splits == pytest.approx([split])
    for ts in load_run(tmp_path / "run").draws():
        names = np.array([each.metadata["name"] for each in ts.populations()])[ts.nodes_population]
        assert np.array_equal(names == "ancestral", ts.nodes_time > split)
        is_within = names[ts.edges_parent] != "ancestral"
        assert np.array_equal(names[ts.edges_parent][is_within], names[ts.edges_child][is_within])


def test_one_window_stands_for_a_pilot_that_would_cover_it_all():
    options = ArgOptions.parse({"out": ".", "mutation_rate": 1e-8})
    model, usual = worlds.SPLIT_UNKNOWN.model, options.window_sites
    assert piloting.window_sites(model, options, usual + 1) > usual
    assert piloting.window_sites(model, options, 1e6) == usual
    assert piloting.window_sites(worlds.SPLIT.model, options, usual + 1) == usual
    assert piloting.window_sites(model, options.model_copy(update={"window_sites": 50}), 99) == 50


def test_a_run_is_extended_but_not_under_another_demography(tmp_path, run, assert_same):
    vcf, options = case(tmp_path, length=20_000)
    run(vcf, "whole", **options, max_sweeps=70)
    run(vcf, **options, max_sweeps=60)
    run(vcf, **options, max_sweeps=70, generation_time=29)
    assert_same("whole", "run")
    with pytest.raises(InputError, match="populations"):
        run(vcf, **options | {"demography": tmp_path / "model.yaml"}, max_sweeps=70)


def test_a_fixed_demography_stays(tmp_path, run):
    vcf, options = case(tmp_path, length=20_000)
    summary = run(vcf, **options | {"demography": tmp_path / "model.yaml"}, fix_demography=True)
    assert table(tmp_path / "run")["upper"].tolist() == [10_000, 10_000, 4000, 6000]
    assert "demography" not in summary["answers"] and not summary["inferred"]
    assert all(
        min(ts.at(9000).tmrca(a, 7) for a in range(4)) > 6000
        for ts in load_run(tmp_path / "run").draws()
    )


def test_a_split_starts_above_an_ancient_sample(tmp_path, run):
    vcf, options = case(tmp_path, length=20_000)
    sheet = options["sample_sheet"]
    sheet.write_text(sheet.read_text().replace("tsk_3\tB\t0", "tsk_3\tB\t7000"))
    options["demography"] = tmp_path / "model.yaml"
    run(vcf, **options)
    assert table(tmp_path / "run")["lower"]["A/B"] > 7000
    with pytest.raises(InputError, match=r"tsk_3 is 7,000 .* only between 0 and 6,000"):
        run(vcf, "fixed", **options, fix_demography=True)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"demography": "(A,b)"}, "no population 'B'.*Did you mean"),
        ({"sample_sheet": None}, "needs each sample's population"),
        ({"method": "gibbs"}, "gibbs takes one population"),
        ({"ne": 100}, "ne or demography, not both"),
        ({"fix_demography": True}, "give a demes file"),
        ({"demography": "missing.yaml"}, "missing.yaml"),
    ],
)
def test_what_cannot_be_sampled_is_refused_first(tmp_path, run, changes, words):
    vcf, options = case(tmp_path, length=5000)
    with pytest.raises(InputError, match=words):
        run(vcf, **options | changes)
    assert not (tmp_path / "run").exists()


def test_the_workflow_watches_a_demes_file_and_passes_on_a_tree():
    def task(demography):
        own = {
            "simulate": {"demes": "true.yaml"},
            "history": True,
            "arg": {"demography": demography},
        }
        return Configuration.parse({"version": 1, "runs": {"a": own}}).tasks["a", 1, "arg"]

    assert task("start.yaml").files == {"demography": "start.yaml"}
    assert task("(A,B)").options["demography"] == "(A,B)" and not task("(A,B)").files
    assert set(task("(A,B)").products) == {"source", "truth", "sample_sheet"}


def test_the_statistics_of_the_fit_against_plain_loops():
    rng = np.random.default_rng(1)
    places = np.sort(rng.choice(np.arange(1, 5000), 80, replace=False))
    calls = rng.random((80, 7)) < rng.random((80, 1)) ** 3
    groups = {"A": np.arange(3), "B": np.arange(3, 7)}
    found = statistics.statistics_of([statistics.Piece(places, calls, 5000)], groups)

    def differences(pairs):
        return [places[calls[:, a] != calls[:, b]] for a, b in pairs]

    across = differences(product(*groups.values()))
    within = differences(combinations(groups["B"], 2))
    matches = [np.sum(np.diff([0, *each, 5000]) ** 2) / 5000 for each in across]
    private = [[len(set(r[:3])) == 1 and r[own] != r[0] for r in calls] for own in groups["B"]]
    rate = 3 * np.mean(private) * 80 / 5000
    stretches = combinations(range(81), 2)
    densest = max(
        sum(own[a:b]) - rate * (places[b - 1] - places[a]) for a, b in stretches for own in private
    )
    expected = {
        (statistics.DIVERSITY, ("B",)): np.mean(list(map(len, within))) / 5,
        (statistics.DIVERGENCE, ("A", "B")): np.mean(list(map(len, across))) / 5,
        (statistics.PRIVATE, ("B",)): np.any(private, axis=0).sum(),
        (statistics.SHARED, ("A", "B")): sum(len({*r[:3]}) == len({*r[3:]}) == 2 for r in calls),
        (statistics.LONG_SHARED, ("A", "B")): np.mean(matches) / 1000,
        (statistics.LONG_PRIVATE, ("B",)): densest,
    }
    assert {key: found[key] for key in expected} == pytest.approx(expected)


@pytest.mark.validation
@pytest.mark.parametrize(("rate", "is_warned"), [(0, False), (5e-5, True)])
def test_gene_flow_spoils_the_fit(tmp_path, run, rate, is_warned):
    text = MODEL.replace("6000", "20000") + f"migrations: [{{demes: [A, B], rate: {rate:.6f}}}]"
    vcf, options = case(tmp_path, text, length=1_500_000, individuals=4)
    summary = run(vcf, **options, **FLAWLESS, max_sweeps=80)
    assert any("Clean splits cannot" in each for each in summary["warnings"]) == is_warned


@pytest.mark.validation
def test_arbitrary_labels_give_a_split_near_zero(tmp_path, run):
    vcf, options = case(tmp_path, MODEL.replace("6000", "0.001"), length=300_000, individuals=4)
    summary = run(vcf, **options, **FLAWLESS, recombination_rate=RATE, max_sweeps=600)
    assert "cannot be told from 0" in summary["demography"]["in_words"][0]

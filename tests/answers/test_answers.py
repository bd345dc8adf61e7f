"""Each answer, from draws that are known genealogies."""

import msprime
import numpy as np
import pandas as pd
import pytest
import tskit
from matplotlib.figure import Figure

from popgen_mcmc import InputError, load_run
from tests.answers.folders import NE, RATE, genealogy, write_run
from tests.reference.answers import window_means

WINDOWS = [(1, 5001, "converged"), (5001, 9001, "gap"), (9001, 20_001, "converged")]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    draws = [genealogy(seed).delete_intervals([[5001, 9001]]) for seed in range(1, 6)]
    return write_run(tmp_path_factory.mktemp("run"), draws, WINDOWS)


def one_tree(joins, mutations=(), ancestral="A"):
    """Four haplotypes and a site at 5. Joins are (child, child, time) and make nodes 4, 5, 6."""
    tables = tskit.TableCollection(11)
    tables.nodes.set_columns(flags=[1] * 4, time=[0] * 4)
    for *children, time in joins:
        parent = tables.nodes.add_row(time=time)
        for child in children:
            tables.edges.add_row(1, 11, parent, child)
    tables.sites.add_row(5, ancestral)
    for node, state in mutations:
        tables.mutations.add_row(0, node, state)
    tables.sort()
    tables.build_index()
    tables.compute_mutation_parents()
    return tables.tree_sequence()


BALANCED = [(0, 1, 10), (2, 3, 20), (4, 5, 50)]
COMB = [(0, 1, 30), (4, 2, 40), (5, 3, 90)]


def test_tmrca_of_a_group_is_that_of_each_draw(run):
    track = run.tmrca(["i1", 7], region="chr1:2,001-15000", window=1000)
    edges = np.arange(2001, 15_002, 1000)
    expected = [window_means(ts, edges, lambda tree: tree.tmrca(2, 3, 7)) for ts in run.draws()]
    np.testing.assert_allclose(track.values, expected)
    np.testing.assert_allclose(track.table["mean"], np.mean(expected, axis=0))
    assert track.table.query("mean.isna()")["left"].tolist() == [5001, 6001, 7001, 8001]


def test_carriers_are_those_of_each_draw(tmp_path):
    draws = [one_tree(BALANCED, [(4, "T")]), one_tree(BALANCED, [(5, "T")])]
    run = write_run(tmp_path, draws)
    assert run.tmrca(carrying=(5, "T"), region=5).values.tolist() == [[10], [20]]
    assert run.tmrca(carrying=("1:5", "A"), region="1:5").values.tolist() == [[20], [10]]
    with pytest.raises(InputError, match="are A and T, not 'G'"):
        run.tmrca(carrying=(5, "G"))


def test_diversity_is_what_mutations_on_the_genealogy_give(tmp_path):
    truth = genealogy(1)
    answer = write_run(tmp_path, [truth]).diversity(window=20_000).table["mean"].item()
    seen = [
        msprime.sim_mutations(truth, RATE, random_seed=seed, keep=False).diversity()
        for seed in range(1, 201)
    ]
    assert answer == pytest.approx(np.mean(seen), abs=4 * np.std(seen) / np.sqrt(len(seen)))


def test_recombination_density_counts_neither_seams_nor_the_ends_of_gaps(tmp_path):
    ts = genealogy(1).delete_intervals([[5001, 9001]])
    seam = int(ts.breakpoints(as_array=True)[-2])
    windows = [*WINDOWS[:2], (9001, seam, "converged"), (seam, 20_001, "converged")]
    track = write_run(tmp_path, [ts], windows).recombination_density(window=20_000)
    assert track.table["mean"].item() == pytest.approx((ts.num_trees - 2 - 3) / 16_000)


def test_ages_on_the_true_genealogy_cover_the_true_times(tmp_path):
    truth = genealogy(1, 10, 500_000)
    ages = write_run(tmp_path, [truth]).allele_ages(level=0.8).table.set_index("position")
    single = [site for site in truth.sites() if len(site.mutations) == 1]
    rows = ages.loc[[site.position for site in single]]
    times = [site.mutations[0].time for site in single]
    assert rows["allele"].tolist() == [site.mutations[0].derived_state for site in single]
    inside = np.mean((rows["lower"] <= times) & (rows["upper"] >= times))
    assert inside == pytest.approx(0.8, abs=4 * np.sqrt(0.8 * 0.2 / len(single)))


def test_an_age_mixes_the_branches_of_the_draws_where_the_allele_is_derived(tmp_path):
    draws = [
        one_tree(BALANCED, [(4, "T")]),  # from 10 to 50
        one_tree(COMB, [(4, "T"), (3, "T")]),  # from 30 to 40, and again on an older leaf branch
        one_tree(BALANCED, [(5, "A")], "T"),
        one_tree(BALANCED, [(6, "A"), (4, "T")], "T"),  # A by the root, so again from 10 to 50
    ]
    (row,) = write_run(tmp_path, draws).allele_ages(level=0.9).table.to_dict("records")
    expected = {"contig": "1", "position": 5, "allele": "T", "frequency": 0.5, "derived": 0.75}
    expected |= {"mean": 95 / 3, "lower": 13, "upper": 47, "recurrent": 1 / 3}
    assert row == pytest.approx(expected)


def test_a_miscall_is_no_origin(tmp_path):
    tables = one_tree(BALANCED, [(4, "T"), (3, "T"), (2, "G")]).dump_tables()
    tables.mutations.time = np.where(tables.mutations.node == 4, 25.0, 0.0)
    ages = write_run(tmp_path, [tables.tree_sequence()]).allele_ages().table
    assert ages[["allele", "mean", "recurrent"]].values.tolist() == [["T", 30, 0]]


def test_a_region_without_snps_has_no_ages(run):
    assert run.allele_ages(region="1:6000-7000").table.empty


def test_rates_recover_two_populations_with_ancient_samples(tmp_path):
    demography = msprime.Demography.isolated_model([NE, NE / 4, NE])
    demography.add_population_split(4000, derived=[0, 1], ancestral=2)
    samples = [msprime.SampleSet(2, 0), msprime.SampleSet(1, 1), msprime.SampleSet(2, 1, 1500)]
    draws = [genealogy(seed, samples, 200_000, 0, demography=demography) for seed in range(1, 41)]
    rates = write_run(tmp_path, draws).coalescence_rates(times=[0, 4000, np.inf])
    assert rates.table["first"].tolist() == ["pop_0"] * 4 + ["pop_1"] * 2
    error = rates.table["mean"] - np.array([1, 1, 0, 1, 4, 1]) / (2 * NE)
    assert np.all(abs(error) <= 4 * rates.values.std(axis=0) / np.sqrt(len(draws)))


def test_the_local_tree_is_the_best_supported_draw(tmp_path):
    local = write_run(
        tmp_path, [one_tree(joins) for joins in (COMB, BALANCED, BALANCED)]
    ).local_tree(3)
    assert local.tree.time(local.tree.root) == 50
    assert local.table["haplotypes"].tolist() == [(0, 1), (2, 3), (0, 1, 2, 3)]
    assert local.table["support"].tolist() == pytest.approx([1, 2 / 3, 1])
    assert local.table["mean"].tolist() == pytest.approx([50 / 3, 130 / 3, 190 / 3])


def test_bed_files_count_from_zero_and_leave_out_gaps(run, tmp_path):
    run.tmrca(window=1000).to_bed(tmp_path / "tmrca.bedgraph", "mean")
    bed = pd.read_csv(tmp_path / "tmrca.bedgraph", sep="\t")
    assert list(bed) == ["#chrom", "start", "end", "mean"]
    assert bed["start"].tolist() == [*range(0, 5000, 1000), *range(9000, 20_000, 1000)]
    ages = write_run(tmp_path, [one_tree(BALANCED, [(4, "T")])]).allele_ages()
    ages.to_bed(tmp_path / "ages.bed")
    line = (tmp_path / "ages.bed").read_text().splitlines()[1]
    assert line == "1\t4\t5\tT\t0.5\t30\t11\t49\t1\t0"


def test_contigs_keep_their_names_and_pool_their_rates(tmp_path):
    draws = {"NA": [genealogy(1)], "01": [genealogy(2)], r"a:1/$\x$": [genealogy(3)]}
    run = write_run(tmp_path, draws)
    track = run.tmrca(window=20_000)
    assert track.table["contig"].tolist() == list(draws)
    assert run.draws("01")[0].equals(draws["01"][0])
    pooled = run.coalescence_rates(times=[0, np.inf]).table["mean"].item()
    assert 2 * RATE / pooled == pytest.approx(run.diversity(window=20_000).table["mean"].mean())
    track.plot(Figure().subplots()).figure.savefig(tmp_path / "plot.png")
    for ask in (run.draws, lambda: run.local_tree(5)):
        with pytest.raises(InputError, match=r"several contigs|CHR:POSITION"):
            ask()


def test_names_follow_a_contig_of_another_ploidy(tmp_path):
    haploid = genealogy(2, ploidy=1, population_size=NE)
    run = write_run(tmp_path, {"1": [genealogy(1)], "X": [haploid]})
    assert run.samples("X")["individual"].tolist() == ["i0", "i1", "i2", "i3"]
    last = run.tmrca(["i1", "i2"], window=1).table.iloc[-1]
    assert last["mean"] == pytest.approx(haploid.last().tmrca(1, 2))
    rates = run.coalescence_rates({"a": "i0", "b": "i1"}, times=[0, np.inf])
    assert rates.table["mean"].notna().tolist() == [True] * 3


def test_diversity_under_a_mutation_map_uses_its_mean_rate(tmp_path):
    means = {"ne": {"mean": NE}, "theta": {"mean": 4 * NE * RATE * 500}}
    mapped = {"settings": {"mutation_rate": None}, "input": {"bases_seen": 500}}
    run = write_run(tmp_path / "map", [genealogy(1)], parameters=means, **mapped)
    flat = write_run(tmp_path / "flat", [genealogy(1)])
    np.testing.assert_allclose(run.diversity().values, flat.diversity().values)


def test_every_answer_plots_and_displays(tmp_path):
    run = write_run(tmp_path, [genealogy(1)])
    answers = [run.diversity(), run.allele_ages(), run.coalescence_rates(), run.local_tree(9)]
    figure = Figure()
    for answer, axes in zip(answers, figure.subplots(len(answers)), strict=True):
        assert answer.plot(axes, label=r"$\x$").has_data()
        assert "upper" in answer._repr_html_()
    figure.savefig(tmp_path / "plots.png")


def test_traces_are_by_chain_and_draw_without_warmup(run):
    assert run.posterior["ne"].shape == (4, 50)
    assert run.posterior["ne"][2, 0] == run.trace.query("chain == 2")["ne"].iloc[10]


def test_an_unconverged_run_says_so_and_text_stays_text(tmp_path, caplog):
    run = write_run(tmp_path, [genealogy(1)], converged=False, verdict="No.", warnings=["<b>x"])
    assert "No." in caplog.text
    assert "&lt;b&gt;x" in run._repr_html_()


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda run: load_run(run.folder / "draws"), "no finished run"),
        (lambda run: run.tmrca(["i0", "I1"]), "Did you mean 'i1'"),
        (lambda run: run.tmrca([0, -1]), "from 0 to 7"),
        (lambda run: run.tmrca([True, False]), "from 0 to 7"),
        (lambda run: run.tmrca([3]), "at least two"),
        (lambda run: run.tmrca(region="2"), "nothing on contig '2'"),
        (lambda run: run.tmrca(region="1:30000-40000"), "1:1-20000"),
        (lambda run: run.tmrca(window=0.5), "whole number"),
        (lambda run: run.tmrca(carrying=(6000, "A")), "no SNP at 1:6000"),
        (lambda run: run.allele_ages(level=95), "between 0 and 1"),
        (lambda run: run.local_tree(6000), "in a gap"),
        (lambda run: run.local_tree("1:5-9"), "one position"),
        (lambda run: run.coalescence_rates({"a": "i0", "b": [1, 2]}), "shares a haplotype"),
        (lambda run: run.coalescence_rates(times=[5, 1]), "rising"),
        (lambda run: run.tmrca().to_bed(run.folder / "x", "meen"), "Did you mean 'mean'"),
    ],
)
def test_a_bad_question_is_refused_with_its_cure(run, ask, message):
    with pytest.raises(InputError, match=message):
        ask(run)

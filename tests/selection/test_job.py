"""`selection` as a user meets it, on a small simulated sweep with some awkward sites."""

import resource
import shutil

import msprime
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from popgen_mcmc import InputError, infer_selection, load_run, memory, sample_arg, simulate
from popgen_mcmc.arg.moves.sgpr.workspace import workspace_bytes
from popgen_mcmc.options.flags import given_values
from popgen_mcmc.options.selection import SelectionOptions
from popgen_mcmc.options.workflow import Configuration
from popgen_mcmc.runfolder import write_json
from popgen_mcmc.runs import policy
from popgen_mcmc.selection import evidence
from popgen_mcmc.selection.chain import SelectionChain
from popgen_mcmc.selection.needs import check_memory
from popgen_mcmc.selection.own_history import history_warnings
from popgen_mcmc.selection.prior import SelectedPrior
from popgen_mcmc.selection.sampling import SiteTask
from popgen_mcmc.selection.site import load_site, open_run
from tests.workflow.helpers import BRIEF_ARG, example_run, popgen_mcmc, read, write_config

RATE, LENGTH, HAPLOTYPES = 1.25e-8, 100_000, 20
SWEPT, FIXED, SINGLETON, THREE_ALLELES, UNKNOWN = range(50_000, 50_005)
BRIEF = {"max_sweeps": 10, "flank": 5000, "chains": 2, "quiet": True}


def write_sweep(path):
    sweep = msprime.SweepGenicSelection(
        position=SWEPT, start_frequency=5e-5, end_frequency=0.7, s=0.05, dt=1e-6
    )
    given = {"population_size": 1e4, "recombination_rate": RATE, "random_seed": 3}
    recent = msprime.sim_ancestry(HAPLOTYPES // 2, sequence_length=LENGTH, model=[sweep], **given)
    tree = recent.at(SWEPT)
    swept = np.isin(range(HAPLOTYPES), list(tree.samples(max(tree.roots, key=tree.num_samples))))
    ts = msprime.sim_ancestry(initial_state=recent, **given).simplify()
    ts = msprime.sim_mutations(ts, rate=RATE, random_seed=3)
    records = {int(v.site.position): ("T", "A", v.genotypes > 0) for v in ts.variants()}
    tree = ts.at(SWEPT)
    halves = np.isin(range(HAPLOTYPES), list(tree.samples(tree.children(tree.root)[0])))
    records |= {
        SWEPT: ("T", "A", swept),
        FIXED: ("T", "A", np.ones(HAPLOTYPES)),
        SINGLETON: ("T", "A", np.arange(HAPLOTYPES) == 0),
        THREE_ALLELES: ("T,G", "A", swept + 2 * (np.arange(HAPLOTYPES) == np.argmin(swept))),
        UNKNOWN: ("T", ".", halves),
    }
    names = "\t".join(f"i{each}" for each in range(HAPLOTYPES // 2))
    lines = [
        f"##fileformat=VCFv4.2\n##contig=<ID=1,length={LENGTH}>",
        '##INFO=<ID=AA,Number=1,Type=String,Description="Ancestral allele">',
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
        f"#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t{names}",
    ]
    for position, (others, ancestral, calls) in sorted(records.items()):
        pairs = "\t".join(f"{a}|{b}" for a, b in calls.astype(int).reshape(-1, 2))
        lines.append(f"1\t{position}\trs{position}\tA\t{others}\t.\t.\tAA={ancestral}\tGT\t{pairs}")
    path.write_text("\n".join(lines) + "\n")


@pytest.fixture(autouse=True)
def coarse_bayes_factors(monkeypatch):
    """They would take most of a brief run's time. `test_prior.py` holds them to the truth."""
    monkeypatch.setattr(evidence, "STRIDE", 20)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    write_sweep(folder / "data.vcf")
    given = {"mutation_rate": RATE, "recombination_rate": RATE, "ne": 1e4, "quiet": True}
    sample_arg(folder / "data.vcf", out=folder / "arg", chains=2, draws=40, max_sweeps=70, **given)
    return folder / "arg"


@pytest.mark.parametrize(
    "form", ["rs{}", "rs{}:t", "1:{}:A:T", "chr1:{}:t:a", "1-{}-A-T", "chr1_{}_A_T_b38"]
)
def test_a_site_is_named_by_its_id_or_with_its_alleles(run, form):
    site = load_site(open_run(run), form.format(SWEPT), 5000)
    assert (site.name, site.allele) == (f"1:{SWEPT}", "T")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("rs5", "no SNP named 'rs5'. Give a site as CHR:POS"),
        (f"{SWEPT}", "has no contig"),
        (f"1:{SWEPT}:C:G", "has the alleles A and T, not C and G"),
        (f"7:{SWEPT}:A:T", "nothing on contig '7'"),
    ],
)
def test_a_site_that_is_wrongly_named_is_refused(run, text, words):
    with pytest.raises(InputError, match=words):
        load_site(open_run(run), text, 5000)


def test_selection_warns_of_pooled_populations_of_its_own_history_and_of_what_arg_did(
    run, tmp_path
):
    (tmp_path / "sheet").write_text("".join(f"i{each} {'ab'[each % 2]}\n" for each in range(9)))
    given = {"mutation_rate": RATE, "region": "1:1-20000", "sample_sheet": tmp_path / "sheet"}
    brief = {"chains": 2, "draws": 4, "max_sweeps": 6, "quiet": True}
    sample_arg(run.with_name("data.vcf"), out=tmp_path / "arg", **given, **brief)
    site = load_run(tmp_path / "arg").allele_ages().table.query("0.2 < frequency < 0.5").iloc[0]
    named = f"1:{site.position}:{site.allele}"
    said = str(
        infer_selection(tmp_path / "arg", out=tmp_path / "out", site=named, **BRIEF)["warnings"]
    )
    assert f"history was inferred from the locus of 1:{site.position}" in said
    assert "populations a, b, which selection pools" in said and "does not list i9" in said


def test_a_shorter_run_replaces_a_longer_one_only_if_asked(run, tmp_path):
    options = BRIEF | {"out": tmp_path, "site": f"1:{SWEPT}", "chains": 1}
    for sweeps in (11, 12):
        infer_selection(run, **options | {"max_sweeps": sweeps})
    with pytest.raises(InputError, match="already holds a longer run, of 12 sweeps"):
        infer_selection(run, **options)
    assert len(load_run(tmp_path).trace) == 12
    infer_selection(run, overwrite=True, **options)
    assert len(load_run(tmp_path).trace) == 10


def test_a_run_that_is_stopped_and_then_extended_has_the_draws_of_an_unbroken_one(
    run, tmp_path, monkeypatch
):
    options, sweep, made = BRIEF | {"site": f"1:{SWEPT}"}, SelectionChain.sweep, []

    def counted(chain, tune):
        made.append(tune)
        if len(made) == 12:
            raise OSError("stopped")
        sweep(chain, tune)

    infer_selection(run, out=tmp_path / "whole", **options | {"max_sweeps": 14})
    monkeypatch.setattr(SelectionChain, "sweep", counted)
    monkeypatch.setattr(policy, "CHECKPOINT_SECONDS", 0)
    with pytest.raises(OSError, match="stopped"):
        infer_selection(run, out=tmp_path / "parts", **options)
    verdict = infer_selection(run, out=tmp_path / "parts", **options)["verdict"]
    assert "max_sweeps" in verdict.replace("-", "_") and len(made) < 12 + 2 * 10
    made.clear()
    infer_selection(run, out=tmp_path / "parts", **options | {"max_sweeps": 14})
    whole, parts = (load_run(tmp_path / name).trace for name in ("whole", "parts"))
    assert len(made) == 2 * 4 and whole.drop(columns="warmup").equals(parts.drop(columns="warmup"))


def test_chains_start_anew_if_the_arg_run_has_changed_their_target(run, tmp_path, caplog):
    arg = shutil.copytree(run, tmp_path / "arg")
    options = BRIEF | {"out": tmp_path / "out", "site": f"1:{SWEPT}"}
    before = infer_selection(arg, **options)["parameters"]["age"]["mean"]
    (arg / "history.tsv").write_text("generation\tmedian\tlower\tupper\n0\t9000\t9000\t9000\n")
    assert infer_selection(arg, **options)["parameters"]["age"]["mean"] != before
    assert "start anew, since the arg run has gone on" in caplog.text


def test_a_folder_of_an_earlier_release_keeps_its_two_chains(run, tmp_path):
    options = {"out": tmp_path, "site": f"1:{SWEPT}", "max_sweeps": 10, "flank": 5000}
    infer_selection(run, chains=2, **options)
    shutil.rmtree(tmp_path / "checkpoints")
    for path in (tmp_path / "run.json", tmp_path / ".files.json"):
        write_json(path, {key: each for key, each in read(path).items() if key != "choices"})
    for _ in range(2):
        assert infer_selection(run, **options)["settings"]["chains"] == 2
    assert infer_selection(run, overwrite=True, **options)["settings"]["chains"] == 4


def test_each_threads_workspace_counts_against_the_address_space(run, monkeypatch):
    site = load_site(open_run(run), f"1:{SWEPT}", None)
    room = workspace_bytes(HAPLOTYPES, len(site.segment.genotypes.positions), 0)
    monkeypatch.setattr(memory, "_usage", lambda: (0, 0))
    monkeypatch.setattr(resource, "getrlimit", lambda _: (3 * room, 3 * room))
    check_memory(site, SelectionOptions.parse({"out": ".", "max_sweeps": 10}))
    with pytest.raises(InputError, match=r"virtual memory.*Lower chains, threads or flank"):
        check_memory(site, SelectionOptions.parse({"out": ".", "max_sweeps": 10, "threads": 4}))


def test_every_other_chain_starts_with_old_carriers(run):
    site = load_site(open_run(run), f"1:{SWEPT}", 5000)
    prior = SelectedPrior(site.model.history, HAPLOTYPES, 0.5)
    task = SiteTask("", [], site.model, policy.Effort(4, 0), np.zeros(0), 1, 0, site, prior)
    neutral = np.median([tree.carrier_times()[0] for tree in site.neutral_trees])
    ages = np.array([task.start(chain).tree.carrier_times()[0] for chain in range(4)])
    assert (ages[::2] < neutral / 10).all() and (ages[1::2] >= neutral).all()


def test_a_sweep_is_found_and_is_younger_than_the_neutral_draws_say(run, tmp_path):
    summary = infer_selection(
        run, out=tmp_path, site=f"1:{SWEPT}", chains=2, max_sweeps=60, quiet=True
    )
    s, age = (summary["parameters"][name] for name in ("s", "age"))
    neutral = load_run(run).allele_ages(region=f"1:{SWEPT}").table["mean"].item()
    assert 0 < s["lower"] < s["upper"] and age["upper"] < neutral
    assert summary["log_bayes_factor"]["lower"] > 0
    assert "arg run" in summary["warnings"][0] and "not converged" in summary["warnings"][0]
    opened = load_run(tmp_path)
    assert opened.posterior["s"].mean() == pytest.approx(s["mean"])
    assert opened.sites["age_median"].item() == pytest.approx(age["median"])
    band = opened.trajectory
    assert band["lower"].iloc[0] < 0.7 < band["upper"].iloc[0] and band["upper"].iloc[-1] == 0
    assert (tmp_path / "report.html").read_text().count("<img") == 2
    assert summary["findings"][0]["text"] in (tmp_path / "report.html").read_text()
    assert ">Allele frequency<" in (tmp_path / "trajectory-1.svg").read_text()
    in_years = load_run(tmp_path, generation_time=25)
    (line,) = in_years.plot_trajectory(Figure().subplots()).lines
    np.testing.assert_allclose(line.get_xydata(), band[["generation", "median"]] * [25, 1])
    chain = opened.plot_posterior(Figure().subplots()).lines[1]
    np.testing.assert_allclose(chain.get_xdata(), opened.posterior["s"][1])
    with pytest.raises(InputError, match=f"Its sites are 1:{SWEPT}"):
        opened.plot_trajectory(site="1:5")


def test_a_history_from_the_tested_locus_draws_a_warning(run, tmp_path):
    opened = open_run(run)
    sites, summary = [load_site(opened, f"1:{SWEPT}", 5000)], opened.summary
    assert not history_warnings(opened, sites)  # Its size was given.
    opened.summary = summary | {"inferred": ["history"]}
    assert "inferred from the locus of 1:50000" in history_warnings(opened, sites)[0]
    opened.summary = summary | {"settings": {"history": str(tmp_path / "history.tsv")}}
    assert not history_warnings(opened, sites)
    for contig, length, count in [("1", 10**6, 1), ("2", 10**6, 0), ("1", 10**8, 0)]:
        read_from = [{"name": contig, "first": 1, "last": length, "bases_seen": length}]
        write_json(tmp_path / "summary.json", {"job": "history", "input": {"contigs": read_from}})
        assert len(history_warnings(opened, sites)) == count


def test_the_source_of_a_history_is_found_from_another_working_directory(run, tmp_path):
    opened = open_run(shutil.copytree(run, tmp_path / "results" / "arg"))
    sites = [load_site(opened, f"1:{SWEPT}", 5000)]
    opened.summary = opened.summary | {"settings": {"history": "sizes/history.tsv"}}
    read_from = {"contigs": [{"name": "1", "first": 1, "last": LENGTH, "bases_seen": LENGTH}]}
    write_json(tmp_path / "sizes" / "summary.json", {"job": "history", "input": read_from})
    (tmp_path / "sizes" / "history.tsv").touch()
    assert "inferred from the locus" in history_warnings(opened, sites)[0]


def test_a_site_has_the_same_draws_beside_others_and_on_more_threads(run, tmp_path):
    infer_selection(run, out=tmp_path / "one", site=f"1:{SWEPT}", **BRIEF)
    scan = load_run(run).allele_ages().table.query("0.2 < frequency < 0.5")
    other = f"1:{scan['position'].iloc[0]}"
    infer_selection(run, out=tmp_path / "two", site=[other, "chr1:50,000"], threads=2, **BRIEF)
    one, two = load_run(tmp_path / "one"), load_run(tmp_path / "two")
    assert list(two.sites["site"]) == [other, f"1:{SWEPT}"]
    assert list(two.trace["s"][two.trace["site"] != other]) == list(one.trace["s"])
    assert two.posterior["s"].mean() == pytest.approx(two.summary["parameters"]["s"]["mean"])
    with pytest.raises(InputError, match="differs in site"):
        infer_selection(run, out=tmp_path / "one", site=other, **BRIEF)


def test_the_scan_ranks_the_sweep_high_and_writes_bed(run, tmp_path):
    infer_selection(run, out=tmp_path, quiet=True)
    (dots,) = load_run(tmp_path).plot_scan(Figure().subplots()).lines
    np.testing.assert_allclose(dots.get_ydata(), load_run(tmp_path).scan.dropna()["score"])
    scan = load_run(tmp_path).scan.set_index("position")
    assert len(scan) == load_run(run).summary["input"]["sites_used"]
    assert scan.loc[SWEPT, "top_share"] < 0.1 and np.isnan(scan.loc[SINGLETON, "score"])
    assert ">Score<" in (tmp_path / "scan.svg").read_text()
    bed = pd.read_csv(tmp_path / "scan.bed", sep="\t").set_index("start")
    assert list(bed.loc[SWEPT - 1, ["end", "score"]]) == [SWEPT, scan.loc[SWEPT, "score"]]


@pytest.mark.parametrize(
    ("site", "message"),
    [
        (f"1:{FIXED}", "fixed in the sample"),
        ("1:50010", "no SNP at 1:50010.*nearest SNP"),
        (f"1:{SINGLETON}", "singleton"),
        (f"1:{THREE_ALLELES}", "multi-allelic"),
        (f"1:{UNKNOWN}", f"in doubt.*1:{UNKNOWN}:A or 1:{UNKNOWN}:T"),
        (f"1:{SWEPT}:G", "Nobody has the allele G"),
        (f"1:{SWEPT},1:{SWEPT}", "given twice"),
        ("1:900000", "holds no base"),
        ("2:100", "2"),
        ("1", "one position"),
    ],
)
def test_a_site_without_an_answer_is_refused_before_anything_is_written(
    run, tmp_path, site, message
):
    with pytest.raises(InputError, match=message):
        infer_selection(run, out=tmp_path / "out", site=site, **BRIEF)
    assert not (tmp_path / "out").exists()


def test_naming_the_derived_allele_settles_a_doubt(run, tmp_path):
    summary = infer_selection(run, out=tmp_path, site=f"1:{UNKNOWN}:a", **BRIEF)
    assert summary["sites"][0]["allele"] == "A"
    assert any("take A to be derived" in warning for warning in summary["warnings"])


def test_folders_that_cannot_serve_are_refused(run, tmp_path):
    with pytest.raises(InputError, match="holds the arg run"):
        infer_selection(run, out=run, overwrite=True)
    simulate(out=tmp_path / "sim", individuals=2, length=1000)
    with pytest.raises(InputError, match="folder of an arg run"):
        infer_selection(tmp_path / "sim", out=tmp_path / "out")
    shutil.copytree(run, tmp_path / "bare", ignore=shutil.ignore_patterns("checkpoints"))
    with pytest.raises(InputError, match="keep its checkpoints"):
        infer_selection(tmp_path / "bare", out=tmp_path / "out", site=f"1:{SWEPT}")


def test_commas_divide_sites_but_not_positions():
    parsed = SelectionOptions.parse({"out": ".", "site": "2:136,608,646:A,100:5,000,X:7"})
    assert parsed.site == ["2:136,608,646:A", "100:5,000", "X:7"]


def test_the_flag_site_may_be_repeated():
    assert given_values(SelectionOptions, {"site": ("1:5", "1:7")}) == (
        {"site": ["1:5", "1:7"]},
        [],
    )


def test_the_workflow_needs_arg_for_selection():
    with pytest.raises(InputError, match="Switch arg on"):
        Configuration.parse({"version": 1, "runs": {"a": example_run(arg=False, selection=True)}})


@pytest.mark.validation
def test_the_workflow_runs_selection_after_arg(run, tmp_path):
    selection = {"site": [f"1:{SWEPT}", f"1:{UNKNOWN}:T"], "max_sweeps": 10}
    arg = BRIEF_ARG | {"window_sites": 150}
    given = example_run(input=str(run.parent / "data.vcf"), arg=arg, selection=selection)
    popgen_mcmc("run", write_config(tmp_path, runs={"a": given}), "--", "--cores", 1, cwd=tmp_path)
    summary = read(tmp_path / "results" / "a" / "rep1" / "selection" / "summary.json")
    assert [site["site"] for site in summary["sites"]] == [f"1:{SWEPT}", f"1:{UNKNOWN}"]
    assert "selection\t0\tage" in (tmp_path / "results" / "estimates.tsv").read_text()

"""Pulses: their parameters, and the tracts."""

from pathlib import Path
from types import SimpleNamespace

import demes
import msprime
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from popgen_mcmc import load_run, sample_arg, write_answers
from popgen_mcmc.arg.output.tracts import pulses_at
from popgen_mcmc.report.arg_tracts import tract_sections
from popgen_mcmc.runs.output import tracts
from popgen_mcmc.runs.sampling import tract_precision
from tests.arg import worlds
from tests.reference import smc_prime as plain
from tests.runs.conftest import FLAWLESS, RATE
from tests.runs.test_populations import MODEL, case, table

GHOST = (
    MODEL
    + """\
- {name: GHOST, ancestors: [ANC], start_time: 50000, epochs: [{start_size: 2000}]}
pulses: [{sources: [GHOST], dest: B, time: 1000, proportions: [0.2]}]
"""
)


def true_ancestry(ts, positions):
    """[position, haplotype of B], by a census just above the pulse."""
    trees = (ts.at(x) for x in positions)
    return np.array(
        [[_passes_ghost(tree, ts, leaf) for leaf in range(4, 8)] for tree in trees], bool
    )


def _passes_ghost(tree, ts, node):
    while node != -1 and ts.node(node).population != 3:
        node = tree.parent(node)
    return node != -1


def read_tracts(folder, positions):
    found = np.zeros((len(positions), 8))
    for row in pd.read_csv(folder / "tracts.bed", sep="\t").itertuples():
        inside = (row.start < positions) & (positions <= row.end)
        assert not found[inside, row.haplotype].any(), "rows overlap"
        assert (row.individual, row.source) == (f"tsk_{row.haplotype // 2}", "GHOST")
        found[inside, row.haplotype] = row.probability
    return found


def test_ancestry_along_a_graph_against_plain_trees():
    state = worlds.MIXED.draw_prior(np.random.default_rng(1)).state
    own, model = state.segments[0], state.demography()
    for tree, left, right in plain.local_trees(own.graph, own.data.knots, model):
        middle = np.array([(left["x"] + right["x"]) / 2])
        for leaf, taken in enumerate(pulses_at(own.graph, middle, own.workspace.tree)[0]):
            branches = {tree.branch(leaf, time) for time in model.splits}
            assert plain.as_set(taken) == frozenset().union(*map(tree.taken.__getitem__, branches))


def assert_ancestry_is_the_beds(folder):
    positions, finished = np.arange(5_001, 30_001), load_run(folder)
    said, found = read_tracts(folder, positions), finished.ancestry("B", region="1:5001-30000")
    assert said.any()
    assert found.shares["individual"].tolist() == ["tsk_2", "tsk_3"]
    assert found.shares["share"].tolist() == pytest.approx(
        said[:, 4:].reshape(-1, 2, 2).mean((0, 2))
    )
    for row in found.table.itertuples():
        assert set(said[row.left - 5_001 : row.right - 5_001, row.haplotype]) == {row.mean}
    assert len(found.plot(Figure().subplots()).collections[0].get_paths()) == len(found.table)
    assert not finished.ancestry("A").shares["share"].any()
    assert "corrected" in tract_sections(finished)[0].parts[0].caption
    assert "ancestry.svg" in write_answers(folder, out=folder.parent / "answers")["files"]


def test_a_haplotype_has_no_tract_where_it_does_not_exist(monkeypatch):
    learnt = {"tract_borders": np.array([1, 101, 201]), "tracts": np.full((1, 2, 2), 0.5)}
    monkeypatch.setattr(tracts, "read_arrays", lambda _: ({}, learnt))
    male = SimpleNamespace(name="m", ploidy=2)
    contig = SimpleNamespace(contig="X", individuals=[male], absent=np.array([[1, 51, 151]]))
    rows = tracts._rows(Path(), SimpleNamespace(index=0), contig, ["GHOST"])
    assert [row[1:4] for row in rows] == [(0, 50, 1), (0, 200, 0), (150, 200, 1)]


def test_a_run_with_a_pulse_writes_tracts_and_resumes(tmp_path, run, assert_same):
    vcf, options = case(tmp_path, GHOST, length=40_000)
    options |= {"demography": tmp_path / "model.yaml", "truth": vcf.with_name("truth.trees")}
    run(vcf, "whole", **options, max_sweeps=64)
    run(vcf, **options, max_sweeps=60)
    summary = run(vcf, **options, max_sweeps=64)
    assert_same("whole", "run")
    assert (tmp_path / "run/tracts.bed").read_text() == (tmp_path / "whole/tracts.bed").read_text()
    assert not read_tracts(tmp_path / "run", np.arange(1, 40_000, 100))[:, :4].any()
    assert table(tmp_path / "run")["kind"].tolist()[-2:] == ["pulse_time", "pulse_share"]
    assert any("gene flow from GHOST into B" in each for each in summary["demography"]["in_words"])
    assert_ancestry_is_the_beds(tmp_path / "run")
    assert "Tracts: not ready, since" in summary["verdict"]


def test_tracts_are_ready_only_if_the_chains_agree():
    """Each of four chains has 50 independent draws of 4,000 cells, or is stuck at one draw."""
    rng = np.random.default_rng(1)
    mixing, stuck = (rng.binomial(draws, 0.2, (4, 4000)) / draws for draws in (50, 1))
    mixing_sums, stuck_sums = map(tract_precision.sums_of, (mixing, stuck))
    answer = tract_precision.judge([mixing_sums])
    assert answer["usable"]
    # 12,000 degrees of freedom fix the error to 0.65%, and it is over a square that is 2% high.
    assert answer["error"] == pytest.approx(np.sqrt(0.2 * 0.8 / 200) / 0.2, rel=0.04)
    assert tract_precision.judge([stuck_sums])["why"] == "their ESS is 3 of 30"
    assert not tract_precision.judge([mixing_sums, stuck_sums])["usable"]
    assert "one chain" in tract_precision.judge([tract_precision.sums_of(mixing[:1])])["why"]


@pytest.mark.validation
@pytest.mark.parametrize("has_flow", [True, False])
def test_tracts_are_found_where_they_are_and_nowhere_else(tmp_path, quick, has_flow):
    (tmp_path / "model.yaml").write_text(GHOST)
    model = msprime.Demography.from_demes(demes.loads(GHOST if has_flow else MODEL))
    model.add_census(1000.5)
    model.sort_events()
    ancestry = msprime.sim_ancestry(
        {"A": 2, "B": 2},
        demography=model,
        sequence_length=6e5,
        recombination_rate=RATE,
        random_seed=1,
    )
    ts = msprime.sim_mutations(ancestry.simplify(filter_populations=False), RATE, random_seed=1)
    options = quick(
        **FLAWLESS, ne=None, demography=tmp_path / "model.yaml", chains=4, max_sweeps=300
    )
    summary = sample_arg(ts, out=tmp_path / "run", **options)
    positions = np.arange(500, 600_000, 1000)
    said, true = read_tracts(tmp_path / "run", positions)[:, 4:], true_ancestry(ancestry, positions)
    assert any("The data ask for" in each for each in summary["demography"]["in_words"]) == has_flow
    assert true.any() == has_flow
    # Calls at 0.8 are right four times in five, if they are calibrated.
    assert np.sum((said >= 0.8) & ~true) <= 0.2 * np.sum(said >= 0.8)
    assert "Pulse share of GHOST" in (tmp_path / "run/report.html").read_text()
    assert np.sum((said >= 0.8) & true) >= 0.5 * np.sum(true)

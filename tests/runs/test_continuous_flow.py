"""Continuous migration, from the demes file to the sentences."""

import demes
import msprime
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from popgen_mcmc import InputError, load_run
from popgen_mcmc.arg.prior.bands import Bands
from popgen_mcmc.inputs.demes_files import from_graph, to_graph
from popgen_mcmc.options.arg import ArgOptions
from popgen_mcmc.runs.output import demography
from popgen_mcmc.runs.planning import piloting
from popgen_mcmc.runs.planning.plan import Plan
from tests.arg.worlds import ISLANDS, ISLANDS_UNKNOWN
from tests.runs.test_populations import MODEL, case, table

FLOW = MODEL + "migrations: [{demes: [A, B], rate: 5e-5}]\n"


def with_rates(*rates):
    model = from_graph(demes.loads(FLOW))
    return model.with_values([*model.values[:-2], *rates])


def test_migration_survives_the_demes_format():
    text = MODEL + "migrations: [{source: A, dest: B, rate: 1e-4, start_time: 900, end_time: 50}]"
    for graph in map(demes.loads, (FLOW, text)):
        to_graph(from_graph(graph)).assert_close(graph)
    assert with_rates(1, 1).parameters[-2:] == ["migration:A>B", "migration:B>A"]


@given(st.floats(0, 2e-3), st.floats(0, 2e-3))
def test_the_pulses_give_back_their_rates(one, other):
    bands = Bands(with_rates(one, other))
    assert bands.unpulsed(bands.pulsed).values[-2:] == pytest.approx([one, other], abs=1e-15)


@pytest.mark.filterwarnings("ignore:Multiple pulses")
def test_the_pulses_leave_a_lineage_where_msprimes_migration_does():
    model = with_rates(4e-4, 1e-4)
    graphs = to_graph(model), to_graph(Bands(model).pulsed)
    debuggers = (msprime.Demography.from_demes(graph).debug() for graph in graphs)
    true, pulsed = (each.lineage_probabilities([1500, 3000, 5999.99]) for each in debuggers)
    assert pulsed == pytest.approx(true, abs=1e-5)


@pytest.mark.parametrize(("shape", "words"), [(30, "The data ask for"), (0.5, "do not ask for")])
def test_a_rate_that_may_be_near_zero_is_not_claimed(shape, words):
    model, draws = with_rates(1, 1), np.random.default_rng(1).gamma(shape, 1e-5, (2, 1000))
    quantiles = np.quantile(draws, [0.5, 0.025, 0.975], axis=1).T
    rows = [dict(zip(("median", "lower", "upper"), each, strict=True)) for each in quantiles]
    sentence = demography._of_band(model, list(model.migrations), rows, draws)
    assert words in sentence and ("at most" in sentence) == (shape < 1)


@pytest.mark.parametrize(("rate", "is_warned"), [(8e-5, False), (9e-5, True)])
def test_migration_past_the_limit_of_its_bias_is_warned_of(rate, is_warned):
    rows = [{"median": value} for value in with_rates(1e-6, rate).values]
    warnings = " ".join(demography.warnings(with_rates(1e-5, 1e-5), rows))
    assert ("Migration from B into A is too strong" in warnings) == is_warned
    assert "from A into B" not in warnings


def test_one_window_stands_for_a_pilot_that_would_cover_it_all():
    options, model = ArgOptions.parse({"out": ".", "mutation_rate": 1e-8}), ISLANDS_UNKNOWN.model
    usual = options.window_sites
    assert piloting.window_sites(model, options, usual + 1) > usual
    assert piloting.window_sites(model, options, 1e6) == usual
    assert piloting.window_sites(ISLANDS.model, options, usual + 1) == usual
    assert piloting.window_sites(model, options.model_copy(update={"window_sites": 50}), 99) == 50


def test_a_run_with_migration_gives_rates_and_tracts_and_resumes(tmp_path, run, assert_same):
    vcf, options = case(tmp_path, FLOW, length=20_000)
    options |= {"demography": tmp_path / "model.yaml"}
    run(vcf, "whole", **options, max_sweeps=64)
    run(vcf, **options, max_sweeps=60)
    summary = run(vcf, **options, max_sweeps=64)
    assert_same("whole", "run")
    assert Plan.read(tmp_path / "run").model.infer_demography
    rate = table(tmp_path / "run").query("kind == 'migration'")["median"]["A>B"]
    first = demes.load(tmp_path / "run/demography.yaml").migrations[0]
    assert (first.source, first.dest, first.rate) == ("A", "B", pytest.approx(rate))
    assert any("migration between A and B" in each for each in summary["demography"]["in_words"])
    assert set(load_run(tmp_path / "run").ancestry().shares["source"]) == {"A", "B"}


def test_more_flow_than_a_lineage_has_bits_for_is_refused(tmp_path, run):
    vcf, options = case(tmp_path, length=5000)
    third = "- {name: C, ancestors: [ANC], epochs: [{start_size: 4000}]}\n"
    (tmp_path / "all.yaml").write_text(
        MODEL + third + "migrations: [{demes: [A, B, C], rate: 5e-5}]"
    )
    with pytest.raises(InputError, match=r"all\.yaml has too much gene flow.*6 migrations"):
        run(vcf, **options | {"demography": tmp_path / "all.yaml"})

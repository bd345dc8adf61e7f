"""Continuous migration, from the demes file to the tracts."""

import demes
import msprime
import pytest
from hypothesis import given
from hypothesis import strategies as st

from popgen_mcmc import InputError, load_run
from popgen_mcmc.arg.prior.migration import as_pulses, bits_of_flows
from popgen_mcmc.inputs.demes_files import from_graph, to_graph
from popgen_mcmc.runs.planning import populations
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


@pytest.mark.filterwarnings("ignore:Multiple pulses")
@given(st.floats(0, 1e-3), st.floats(0, 1e-3))
def test_the_pulses_leave_a_lineage_where_msprimes_migration_does(one, other):
    model = with_rates(one, other)
    graphs = to_graph(model), to_graph(as_pulses(model))
    debuggers = (msprime.Demography.from_demes(graph).debug() for graph in graphs)
    true, pulsed = (each.lineage_probabilities([1500, 3000, 5999.99]) for each in debuggers)
    assert pulsed == pytest.approx(true, abs=1e-5)


def test_each_flow_has_the_bits_of_its_own_pulses():
    pulse = "pulses: [{sources: [A], dest: B, time: 70, proportions: [0.1]}]"
    model = from_graph(demes.loads(FLOW + pulse))
    pulses = as_pulses(model).pulses
    assert bits_of_flows(model).tolist() == [0b1, 0b11110, 0b111100000]
    assert [each.source for each in pulses] == [1, 1, 1, 1, 1, 2, 2, 2, 2]


@pytest.mark.parametrize(("rate", "is_warned"), [(8e-5, False), (9e-5, True)])
def test_migration_past_the_limit_of_its_bias_is_warned_of(rate, is_warned):
    warnings = " ".join(populations.warnings(with_rates(1e-6, rate)))
    assert ("Migration from B into A is too strong" in warnings) == is_warned
    assert "from A into B" not in warnings


def test_a_run_with_given_migration_has_tracts_and_resumes(tmp_path, run, assert_same):
    vcf, options = case(tmp_path, FLOW, length=20_000)
    options |= {"demography": tmp_path / "model.yaml", "truth": vcf.with_name("truth.trees")}
    with pytest.raises(InputError, match=r"model\.yaml has migrations"):
        run(vcf, **options)
    options |= {"fix_demography": True}
    run(vcf, "whole", **options, max_sweeps=64)
    run(vcf, **options, max_sweeps=60)
    run(vcf, **options, max_sweeps=64)
    assert_same("whole", "run")
    assert table(tmp_path / "run").query("kind == 'migration'")["median"]["A>B"] == 5e-5
    demes.load(tmp_path / "run/demography.yaml").assert_close(demes.loads(FLOW))
    assert set(load_run(tmp_path / "run").ancestry().shares["source"]) == {"A", "B"}


def test_more_flow_than_a_lineage_has_bits_for_is_refused(tmp_path, run):
    vcf, options = case(tmp_path, length=5000)
    third = "- {name: C, ancestors: [ANC], epochs: [{start_size: 4000}]}\n"
    (tmp_path / "all.yaml").write_text(
        MODEL + third + "migrations: [{demes: [A, B, C], rate: 5e-5}]"
    )
    with pytest.raises(InputError, match=r"all\.yaml has too much gene flow.*6 migrations"):
        run(vcf, **options | {"demography": tmp_path / "all.yaml"}, fix_demography=True)

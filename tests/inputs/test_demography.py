"""Trees and demes files, and what is refused of them."""

from dataclasses import replace

import demes
import msprime
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from popgen_mcmc import InputError
from popgen_mcmc.arg.prior.pooled import pooled_sizes
from popgen_mcmc.inputs.checks import data_warnings
from popgen_mcmc.inputs.demes_files import from_graph, read_demography, to_graph
from popgen_mcmc.inputs.population_tree import read_tree
from popgen_mcmc.inputs.variants.load import read_contigs
from popgen_mcmc.options.genotypes import GenotypeOptions

MODEL = """\
time_units: years
generation_time: 25
demes:
- {name: ANC, epochs: [{start_size: 7000, end_time: 100000}, {start_size: 9000, end_time: 50000}]}
- {name: A, ancestors: [ANC], epochs: [{start_size: 10000}]}
- {name: B, ancestors: [ANC], epochs: [{start_size: 5000}]}
- {name: OLD, ancestors: [B], start_time: 25000, epochs: [{start_size: 800, end_time: 5000}]}
"""


def read(tmp_path, text, is_fixed=False):
    (tmp_path / "model.yaml").write_text(text)
    return read_demography(tmp_path / "model.yaml", is_fixed)


def test_a_demes_file_is_read_in_generations_and_written_back(tmp_path):
    model = read(tmp_path, MODEL)
    assert dict(zip(model.parameters, model.values, strict=True)) == {
        **{"ne:ANC:1": 9000, "ne:ANC:2": 7000, "ne:A": 10_000, "ne:B": 5000, "ne:OLD": 800},
        **{"split:A/B": 2000, "split:B/OLD": 1000},
    }
    to_graph(model).assert_close(demes.loads(MODEL).in_generations())


def test_an_epoch_that_a_split_has_passed_is_left_out(tmp_path):
    graph = to_graph(replace(read(tmp_path, MODEL), splits=(4500.0, 1000.0)))
    assert [(each.start_size, each.end_time) for each in graph["ANC"].epochs] == [(7000, 4500)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (MODEL + "migrations: [{demes: [A, B], rate: 1.0e-5}]", "has migrations.*fix.demography"),
        (MODEL.replace("size: 5000}", "size: 5000, end_size: 90}"), "gradually in B"),
        (MODEL.replace("size: 5000}", "size: 5000, selfing_rate: 0.5}"), "selfing"),
        (MODEL + "- {name: LONE, epochs: [{start_size: 1}]}", "ANC, LONE without an ancestor"),
        (MODEL.replace("[B]", "[C]"), "not a valid demes file"),
        ("\n", "is empty"),
    ],
)
def test_what_is_not_modelled_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=f"model.yaml.*{words}"):
        read(tmp_path, text)


FLOW = """\
time_units: generations
demes:
- {name: R, epochs: [{start_size: 100, end_time: 300}]}
- {name: A, ancestors: [R], epochs: [{start_size: 100}]}
- {name: B, ancestors: [R], epochs: [{start_size: 200}]}
- {name: C, ancestors: [R], epochs: [{start_size: 50, end_time: 80}]}
- {name: M, ancestors: [A, B, C], proportions: [0.5, 0.2, 0.3], start_time: 80,
   epochs: [{start_size: 100}]}
pulses:
- {sources: [A, M], dest: B, time: 40, proportions: [0.1, 0.3]}
"""


def test_admixture_and_pulses_move_lineages_as_in_msprime(tmp_path):
    model = read(tmp_path, FLOW)
    assert model.splits == (300, 80, 40) and model.demes[3].last_split == 1
    assert model.parameters[5:8] == ["split:A/B/C", "split:A/M", "pulse_time:M>B"]
    to_graph(model).assert_close(demes.loads(FLOW))
    debugger = msprime.Demography.from_demes(demes.loads(FLOW)).debug()
    expected = debugger.mean_coalescence_time({"A": 1, "B": 2, "M": 2}, rtol=1e-4, max_iter=20) / 2
    homes = np.array([1, 2, 2, 4, 4])
    assert pooled_sizes(model, homes, np.zeros(1)) == pytest.approx([expected], rel=2e-3)


def test_growth_that_is_given_becomes_steps(tmp_path):
    text = MODEL.replace("size: 5000}", "size: 5000, end_size: 50000}")
    sizes = read(tmp_path, text, is_fixed=True).demes[2].sizes
    assert len(sizes) > 10 and 50_000 > sizes[0] > sizes[-1] > 5000


@pytest.mark.parametrize("text", ["((CEU,CHB),YRI)", " ( ( 'CEU' , CHB ) ,\n YRI ) ;"])
def test_a_tree_names_its_ancestors(text):
    model = read_tree(text)
    assert model.names == ["ancestral", "CEU_CHB", "CEU", "CHB", "YRI"]
    assert model.parameters[-2:] == ["split:CEU_CHB/YRI", "split:CEU/CHB"]


def test_a_name_is_only_text():
    assert read_tree("(Han Chinese,1-x,import os)").names[1:] == [
        "Han_Chinese",
        "_1_x",
        "import_os",
    ]


@pytest.mark.parametrize("text", ["(A,B", "(A)", "(A,)", "()", "(A:1,B:2)", "(A,B)C", "(A,(B,A))"])
def test_a_faulty_tree_is_refused(text):
    with pytest.raises(InputError, match="The demography"):
        read_tree(text)


@given(st.recursive(st.none(), lambda inner: st.lists(inner, min_size=2, max_size=3), max_leaves=8))
def test_any_tree_survives_the_demes_format(shape):
    names = iter(range(100))

    def text(clade):
        return f"({','.join(map(text, clade))})" if clade else f"p{next(names)}"

    tree = read_tree(text([shape, None]))
    tree = replace(tree, splits=tuple(1000.0 - np.arange(len(tree.splits))))
    assert from_graph(to_graph(tree)) == tree


def test_the_pooled_size_is_msprimes(tmp_path):
    model = read(tmp_path, MODEL)
    debugger = msprime.Demography.from_demes(to_graph(model)).debug()
    expected = debugger.mean_coalescence_time({"A": 3, "B": 2}, rtol=1e-4, max_iter=20) / 2
    homes = np.array([1, 1, 1, 2, 2])
    assert pooled_sizes(model, homes, np.zeros(1)) == pytest.approx([expected], rel=2e-3)


@pytest.mark.parametrize(("split", "is_warned"), [(4000, True), (1e-3, False)])
def test_populations_that_differ_are_named(split, is_warned):
    tree = read_tree("(A,B)").with_values([1e4, 1e4, 1e4, split])
    demography = msprime.Demography.from_demes(to_graph(tree))
    ts = msprime.sim_ancestry(
        {"A": 5, "B": 5},
        demography=demography,
        sequence_length=500_000,
        recombination_rate=1e-8,
        random_seed=1,
    )
    contigs = read_contigs(msprime.sim_mutations(ts, 1e-8, random_seed=1), GenotypeOptions())
    warnings = " ".join(data_warnings(contigs, wants_demography=True))
    assert ('--demography, as in "(A,B)"' in warnings) == is_warned
    assert "--demography" not in " ".join(data_warnings(contigs))

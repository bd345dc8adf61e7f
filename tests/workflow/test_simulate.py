import cyvcf2
import numpy as np
import pytest
import tskit

from popgen_mcmc import InputError, simulate
from tests.workflow.helpers import EXAMPLE

THREE_DEMES = """\
time_units: generations
demes:
  - {name: root, epochs: [{start_size: 1000, end_time: 500}]}
  - {name: A, ancestors: [root], epochs: [{start_size: 1000}]}
  - {name: B, ancestors: [root], epochs: [{start_size: 1000}]}
  - {name: old, ancestors: [root], epochs: [{start_size: 1000, end_time: 200}]}
"""


@pytest.fixture
def model(tmp_path):
    path = tmp_path / "my model.yaml"
    path.write_text(THREE_DEMES, encoding="utf-16")
    return path


def test_vcf_and_truth_agree_from_the_first_base_to_the_last(tmp_path):
    summary = simulate(out=tmp_path, length=30, mutation_rate=1e-3, individuals=3)
    truth, vcf = tskit.load(tmp_path / "truth.trees"), cyvcf2.VCF(tmp_path / "data.vcf")
    assert list(vcf.seqlens) == [30]
    records = [(record.POS, record.REF, "|".join(record.gt_bases)) for record in vcf]
    assert [record[0] for record in records] == list(range(1, 31))
    assert records == [
        (variant.site.position, variant.site.ancestral_state, "|".join(variant.states()))
        for variant in truth.variants()
    ]
    assert summary["input"] == {"haplotypes": 6, "sites_used": 30}


def test_diversity_is_that_of_the_diploid_size(tmp_path):
    simulate(out=tmp_path, length="2e6", ne=3000, mutation_rate=5e-8, recombination_rate=5e-8)
    truth = tskit.load(tmp_path / "truth.trees")
    blocks = truth.diversity(windows=np.linspace(0, truth.sequence_length, 21))
    error = blocks.std(ddof=1) / np.sqrt(len(blocks))
    assert abs(blocks.mean() - 4 * 3000 * 5e-8) < 4 * error < blocks.mean() / 3


def test_the_example_is_what_its_note_says(tmp_path):
    simulate(out=tmp_path, individuals=4, length=60000, seed=1)

    def records(path):
        return [line for line in path.read_text().splitlines() if not line.startswith("##")]

    assert records(tmp_path / "data.vcf") == records(EXAMPLE)


def test_demes_and_ages_reach_the_sample_sheet(tmp_path, model):
    simulate(out=tmp_path, demes=model, individuals="B=2, old=1")
    assert (tmp_path / "samples.tsv").read_text().splitlines() == [
        "sample\tpopulation\tage",
        "tsk_0\tB\t0",
        "tsk_1\tB\t0",
        "tsk_2\told\t200",
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "--individuals A=5,B=5"),
        ({"individuals": {"olde": 1}}, "Did you mean 'old'"),
        ({"individuals": "A=0"}, "individuals cannot be"),
        ({"ne": 100}, "Give one of them"),
        ({"demes": EXAMPLE}, "example.vcf is not a demes model"),
    ],
)
def test_bad_models_are_refused_before_anything_is_written(tmp_path, model, options, message):
    with pytest.raises(InputError, match=message):
        simulate(out=tmp_path / "out", **{"demes": model, **options})
    assert not (tmp_path / "out").exists()


def test_another_simulation_is_not_replaced_unasked(tmp_path):
    simulate(out=tmp_path, seed=1)
    first = (tmp_path / "data.vcf").read_text()
    with pytest.raises(InputError, match="differs in seed"):
        simulate(out=tmp_path, seed=2)
    assert (tmp_path / "data.vcf").read_text() == first
    simulate(out=tmp_path, seed=2, overwrite=True)
    assert (tmp_path / "data.vcf").read_text() != first


def test_a_users_vcf_is_not_replaced_unasked(tmp_path):
    (tmp_path / "data.vcf").write_text("mine")
    with pytest.raises(InputError, match=r"already holds data\.vcf"):
        simulate(out=tmp_path)
    assert (tmp_path / "data.vcf").read_text() == "mine"

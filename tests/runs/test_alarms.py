"""Warnings and refusals come where they are due, and only there."""

import pandas as pd
import pytest

from popgen_mcmc import InputError, estimate_theta, infer_history, infer_selection
from popgen_mcmc.inputs.checks import data_warnings
from popgen_mcmc.inputs.variants.load import read_contigs
from popgen_mcmc.options.genotypes import GenotypeOptions
from tests.runs.conftest import RATE


def edit_records(path, edit):
    lines = [line.split("\t") for line in path.read_text().splitlines()]
    rows = [[row] if row[0].startswith("#") else edit(row) for row in lines]
    path.write_text("".join("\t".join(row) + "\n" for each in rows for row in each))
    return path


@pytest.mark.parametrize("hotspots", [True, False])
@pytest.mark.parametrize("given", [4 * RATE, RATE / 10])
def test_a_given_rate_is_said_to_be_rejected_only_if_it_is_wrong(run, simulate, given, hotspots):
    # A third as long, and the recombinations found at the fixed wrong rate lie just at the limit.
    data = simulate(120_000, 5, recombination_rate=4 * RATE)
    summary = run(data, recombination_rate=given, hotspots=hotspots, max_sweeps=60, error_rate=0)
    is_rejected = "reject the given recombination rate" in str(summary["warnings"])
    assert is_rejected == (given < RATE)
    assert ("Hotspots hold" in str(summary["learnt"])) == (hotspots and not is_rejected)
    assert (f"around the given {given:.3g}" in str(summary["learnt"])) == hotspots


def test_half_calls_are_no_errors_of_phase(tmp_path, run, simulate, vcf_of):
    def halve_the_first(row):
        return [[*row[:9], f".|{row[9][-1]}", *row[10:]]]

    summary = run(edit_records(vcf_of({"1": simulate(40_000, 6)}), halve_the_first))
    first = pd.read_csv(tmp_path / "run/individuals.tsv", sep="\t").iloc[0]
    assert first[["phased_hets", "switches", "flips"]].tolist() == [0, 0, 0]
    assert "far more" not in str(summary["warnings"])


@pytest.mark.parametrize(("alt", "is_lost"), [("*", False), ("ATT", False), ("C", True)])
def test_only_snps_count_as_lost_to_a_filter(simulate, vcf_of, alt, is_lost):
    def add_a_failure(row):
        return [row, [row[0], str(int(row[1]) + 1), ".", "A", alt, ".", "LowQual", *row[7:]]]

    contigs = read_contigs(
        edit_records(vcf_of({"1": simulate()}), add_a_failure), GenotypeOptions()
    )
    assert ("fail a FILTER" in str(data_warnings(contigs))) == is_lost


@pytest.mark.parametrize(
    ("changes", "named"),
    [({"ne": 1e10}, "size of 10,000,000,000"), ({"recombination_rate": 1e-3}, "rate of 0.001")],
)
def test_an_absurd_size_or_rate_is_refused_before_it_is_planned(run, simulate, changes, named):
    with pytest.raises(InputError, match=named):
        run(simulate(), dry_run=True, **changes)


def test_masked_sequence_makes_no_rate_absurd(tmp_path, run, simulate, vcf_of):
    path = vcf_of({"1": simulate()})
    path.write_text(path.read_text().replace("length=20000", "length=2000000000"))
    (tmp_path / "seen.bed").write_text("1\t0\t20000\n")
    plan = run(path, dry_run=True, region="1:1-2000000000", accessible=tmp_path / "seen.bed")
    assert len(plan["windows"]) == len(plan["gaps"]) == 1


def test_every_job_refuses_absurdly_many_chains_at_once(tmp_path, run):
    for job in (
        lambda: run("none.vcf", chains=10**5),
        lambda: estimate_theta("none.vcf", out=tmp_path, chains=10**5),
        lambda: infer_history("none.vcf", out=tmp_path, mutation_rate=RATE, swarms=10**5),
        lambda: infer_selection("none", out=tmp_path, chains=10**5),
    ):
        with pytest.raises(InputError, match="cannot be 100000"):
            job()

"""How often the intervals of `theta` hold the truth, and what its Bayes factors prefer.

python benchmarks/theta_coverage.py --replicates 200
python benchmarks/theta_coverage.py --replicates 20 --model growth --truth growth --evidence
"""

import argparse
import math

import msprime
import numpy as np

from popgen_mcmc.options.theta import ThetaOptions
from popgen_mcmc.sfs import source
from popgen_mcmc.sfs.fit import fit_with_linkage, weigh
from popgen_mcmc.sfs.model import Model

NE, MUTATION_RATE, GROWTH, ONSET = 10_000, 1.25e-8, 10, 4000


def simulate(seed, truth="constant", haplotypes=10, length=1e6, recombination_rate=1e-8):
    demography = msprime.Demography()
    if truth == "growth":
        demography.add_population(initial_size=GROWTH * NE, growth_rate=math.log(GROWTH) / ONSET)
        demography.add_population_parameters_change(ONSET, growth_rate=0)
    else:
        demography.add_population(initial_size=NE)
    ancestry = msprime.sim_ancestry(
        haplotypes // 2,
        demography=demography,
        sequence_length=length,
        recombination_rate=recombination_rate,
        random_seed=seed,
    )
    return msprime.sim_mutations(ancestry, MUTATION_RATE, random_seed=seed)


def replicate(ts, seed, model="constant", evidence=False):
    """The steps of the job, without its files."""
    options, rng = ThetaOptions(out="unused", quiet=True), np.random.default_rng(seed)
    data = source.read(ts, options)
    naive, final = fit_with_linkage(Model(data.observed, model, None, data.error), options, rng)
    truth = 4 * NE * MUTATION_RATE * data.observed.bases
    theta, naive_theta = final.summaries["theta"], naive.summaries["theta"]
    outcome = {
        "covers": theta["lower"] < truth < theta["upper"],
        "naive covers": naive_theta["lower"] < truth < naive_theta["upper"],
        "median / truth": theta["median"] / truth,
        "upper / lower": theta["upper"] / theta["lower"],
        "converged": not (final.reasons or naive.reasons),
        "taken as one tree": data.observed.single_tree,
    }
    if evidence:
        weighed = weigh(naive, final, options, rng)
        for factor in (1, 3):
            outcome[f"Bayes factor > {factor}"] = weighed.log_bayes_factor.mean > math.log(factor)
        outcome["naive Bayes factor > 3"] = weighed.naive_log_bayes_factor.mean > math.log(3)
    return outcome


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--truth", choices=["constant", "growth"], default="constant")
    parser.add_argument("--model", choices=["constant", "growth", "two-epoch"], default="constant")
    parser.add_argument("--haplotypes", type=int, default=10)
    parser.add_argument("--length", type=float, default=1e6)
    parser.add_argument("--recombination-rate", type=float, default=1e-8)
    parser.add_argument("--evidence", action="store_true")
    given = parser.parse_args()
    if given.evidence and given.model == "constant":
        parser.error("--evidence compares another --model with the constant one")
    shape = given.truth, given.haplotypes, given.length, given.recombination_rate
    outcomes = [
        replicate(simulate(seed, *shape), seed, given.model, given.evidence)
        for seed in range(given.seed, given.seed + given.replicates)
    ]
    for name in outcomes[0]:
        print(f"{name}: {np.mean([outcome[name] for outcome in outcomes]):.3f}")


if __name__ == "__main__":
    main()

"""Recovery of a demography, how fast its parameters mix, and what it adds to a sweep.

\b
    python -m benchmarks.populations mixing [--split 2000] [--length 500000] [--sweeps 600]
    python -m benchmarks.populations cost
"""

import tempfile
import time
from collections import Counter
from pathlib import Path

import click
import demes
import msprime
import numpy as np

from popgen_mcmc.arg.samplers.sgpr import SgprSampler
from popgen_mcmc.inputs.variants.load import read_contigs
from popgen_mcmc.mcmc.diagnostics import autocorrelation_time
from popgen_mcmc.options.arg import ArgOptions
from popgen_mcmc.runs.planning import modelling, segments
from popgen_mcmc.runs.planning.choices import TODAY
from popgen_mcmc.runs.policy import TUNING_SWEEPS

RATE = 1.25e-8
SPLIT = """\
time_units: generations
demes:
- {name: ANC, epochs: [{start_size: 10000, end_time: 2000}]}
- {name: A, ancestors: [ANC], epochs: [{start_size: 10000}]}
- {name: B, ancestors: [ANC], epochs: [{start_size: 5000}]}
"""
PULSE = """\
- {name: GHOST, ancestors: [ANC], start_time: 20000, epochs: [{start_size: 5000}]}
pulses: [{sources: [GHOST], dest: B, time: 1500, proportions: [0.03]}]
"""
MIGRATION = "migrations: [{demes: [A, B], rate: 2.5e-5}]"


def _chain(true: str, length: int, seed: int, demography: str | None) -> SgprSampler:
    """Tuned, on five diploids of each of two populations. ``true`` is a demes model."""
    model = msprime.Demography.from_demes(demes.loads(true))
    ts = msprime.sim_ancestry(
        {"A": 5, "B": 5},
        demography=model,
        sequence_length=length,
        recombination_rate=RATE,
        random_seed=seed,
    )
    given = {"mutation_rate": RATE, "recombination_rate": RATE, "demography": demography}
    given["fix_demography"] = "migrations" in true
    options = modelling.with_defaults(ArgOptions.parse({"out": ".", **given}), TODAY)
    contigs = read_contigs(msprime.sim_mutations(ts, RATE, random_seed=seed), options)
    whole, _ = segments.build_segments(contigs, options)
    model = modelling.build_model(whole, options, TODAY)
    chain = SgprSampler.start(whole, model, np.random.default_rng(seed))
    for _ in range(TUNING_SWEEPS):
        chain.sweep(tune=True)
    return chain


@click.group(help=__doc__)
def main() -> None: ...


@main.command()
@click.option("--split", default=2000.0)
@click.option("--length", default=500_000)
@click.option("--sweeps", default=600)
@click.option("--seed", default=1)
def mixing(split: float, length: int, sweeps: int, seed: int) -> None:
    """Each parameter's autocorrelation time, in sweeps."""
    chain = _chain(SPLIT.replace("2000", str(split)), length, seed, "(A,B)")
    began, rows = time.process_time(), []
    for _ in range(sweeps):
        chain.sweep(tune=False)
        rows.append(np.log(chain.state.demography().values))
    click.echo(f"{(time.process_time() - began) / sweeps:.3f} CPU s a sweep")
    for name, values in zip(chain.state.shape.parameters, np.transpose(rows), strict=True):
        spread = f"{np.exp(values.mean()):,.0f} ± {values.std():.1%}"
        click.echo(f"{name}: {spread}, in {autocorrelation_time(values[None]):.1f} sweeps")
    click.echo(
        {name: round(done / tried, 2) for name, (done, tried) in chain.counts.items() if tried}
    )


@main.command()
@click.option("--length", default=1_000_000)
def cost(length: int) -> None:
    """Sweeps under each model, by turns. Each has data of its own kind."""
    chains = {"one population": _chain(SPLIT, length, 1, None)}
    models = {"split": SPLIT, "pulse": SPLIT + PULSE, "migration": SPLIT + MIGRATION}
    with tempfile.TemporaryDirectory() as folder:
        for name, text in models.items():
            path = Path(folder, "model.yaml")
            path.write_text(text)
            chains[name] = _chain(text, length, 1, str(path))
    seconds: Counter[str] = Counter()
    for name, chain in list(chains.items()) * 40:
        began = time.process_time()
        chain.sweep(tune=False)
        seconds[name] += (time.process_time() - began) / 40
    for name, each in seconds.items():
        click.echo(f"{name}: {each:.3f} CPU s, {each / seconds['split']:.2f} times the split's")


if __name__ == "__main__":
    main()

"""Effective samples per CPU second of popgen_mcmc.mcmc, beside emcee and BlackJAX.

    python benchmarks/toolkit.py --peers-python /path/to/python

That interpreter has emcee and BlackJAX, and needs nothing of ours. For everyone, the time counts
warm-up and sampling but not compilation, arithmetic is in double precision, and the score is the
least bulk or tail ESS over the coordinates. BlackJAX runs four vectorised chains inside one
compiled scan. emcee gets a vectorised density, and its walkers are scored as independent chains.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np

CHAINS, WARMUP = 4, 1000
# The posterior of log(theta) given 300 SNPs in 10 haplotypes and an exponential prior of mean 10.
SHAPE, RATE = 301.0, sum(1 / i for i in range(1, 10)) + 1 / 10
# Fifty coordinates whose neighbours correlate by 0.9 and whose scales span a factor of 100.
SCALES = np.geomspace(0.1, 10, 50)
LAGS = np.abs(np.subtract.outer(np.arange(50), np.arange(50)))
PRECISION = np.linalg.inv(0.9**LAGS * np.outer(SCALES, SCALES))
DRAWS = {"theta": 50_000, "normal": 10_000}
SAMPLERS = {
    "ours": {"theta": ["random_walk", "slice_sampler", "mala", "hmc"], "normal": ["hmc"]},
    "emcee": {"theta": ["stretch"], "normal": ["stretch"]},
    "blackjax": {"theta": ["random_walk", "hmc", "nuts"], "normal": ["hmc", "nuts"]},
}


def starts(target, count, seed):
    noise = np.random.default_rng(seed).normal(size=(count, 1 if target == "theta" else 50))
    return np.log(SHAPE / RATE) + 0.2 * noise if target == "theta" else SCALES * noise


def ours(target, sampler, seed):
    import numba

    from popgen_mcmc import mcmc

    density, gradient = {
        "theta": (
            lambda z: SHAPE * z[0] - RATE * np.exp(z[0]),
            lambda z: SHAPE - RATE * np.exp(z[0]),
        ),
        "normal": (lambda x: -0.5 * x @ (PRECISION @ x), lambda x: -(PRECISION @ x)),
    }[target]
    run = partial(
        mcmc.sample,
        numba.njit(density),
        getattr(mcmc, sampler)(),
        starts(target, CHAINS, seed),
        gradient=numba.njit(gradient),
        rng=seed,
    )
    run(draws=10, warmup=10)
    return lambda: run(draws=DRAWS[target], warmup=WARMUP).draws


def emcee(target, _, seed):
    from emcee import EnsembleSampler

    density, walkers, warmup, draws = {
        "theta": (lambda z: SHAPE * z[:, 0] - RATE * np.exp(z[:, 0]), 32, 300, 6000),
        "normal": (lambda x: -0.5 * ((x @ PRECISION) * x).sum(axis=1), 128, 3000, 12_000),
    }[target]
    initial = starts(target, walkers, seed)
    ensemble = EnsembleSampler(walkers, initial.shape[1], density, vectorize=True)
    ensemble.random_state = np.random.RandomState(seed).get_state()

    def run():
        thin = 1 if target == "theta" else 20
        ensemble.run_mcmc(initial, (warmup + draws) // thin, thin_by=thin)
        return ensemble.get_chain(discard=warmup // thin).swapaxes(0, 1)

    return run


def blackjax(target, sampler, seed):
    import blackjax as library
    import jax

    jax.config.update("jax_enable_x64", True)
    density = {
        "theta": lambda z: SHAPE * z[0] - RATE * jax.numpy.exp(z[0]),
        "normal": lambda x: -0.5 * x @ (PRECISION @ x),
    }[target]

    def tuned(key, start):
        if sampler == "random_walk":  # it has no adaptation, so it is given the best scale
            scale = jax.numpy.array([2.38 / SHAPE**0.5])
            algorithm = library.normal_random_walk(density, scale)
            return algorithm, algorithm.init(start)
        # NUTS tunes for HMC too: warm-up with a few fixed leapfrogs never learns the covariance.
        adaptation = library.window_adaptation(
            library.nuts, density, is_mass_matrix_diagonal=target == "theta"
        )
        fixed = {"num_integration_steps": 1 if target == "theta" else 4} if sampler == "hmc" else {}
        (state, parameters), _ = adaptation.run(key, start, num_steps=WARMUP)
        return getattr(library, sampler)(density, **parameters, **fixed), state

    def chain(key, start):
        warmup_key, key = jax.random.split(key)
        algorithm, state = tuned(warmup_key, start)

        def step(state, key):
            state, _ = algorithm.step(key, state)
            return state, state.position

        return jax.lax.scan(step, state, jax.random.split(key, DRAWS[target]))[1]

    arguments = jax.random.split(jax.random.key(seed), CHAINS), starts(target, CHAINS, seed)
    compiled = jax.jit(jax.vmap(chain)).lower(*arguments).compile()
    return lambda: np.asarray(compiled(*arguments))


def work(library, folder, seed):
    prepare = {"ours": ours, "emcee": emcee, "blackjax": blackjax}[library]
    label = version("popgen-mcmc" if library == "ours" else library)
    for target, samplers in SAMPLERS[library].items():
        for sampler in samplers:
            run = prepare(target, sampler, seed)
            began = time.process_time()
            draws = run()
            seconds = time.process_time() - began
            np.savez(folder / f"{target} {library}-{label} {sampler}", draws=draws, seconds=seconds)


def report(folder):
    from popgen_mcmc import mcmc

    print("| Target | Library | Sampler | CPU s | ESS | ESS per s |\n|---|---|---|---|---|---|")
    for path in sorted(folder.glob("*.npz")):
        with np.load(path) as saved:
            coordinates, seconds = np.moveaxis(saved["draws"], 2, 0), float(saved["seconds"])
        ess = min(mcmc.ess(each, of) for each in coordinates for of in ("bulk", "tail"))
        figures = f"{seconds:.2f}", f"{ess:,.0f}", f"{ess / seconds:,.0f}"
        print("|", " | ".join([*path.stem.split(), *figures]), "|")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--peers-python", help="an interpreter that has emcee and BlackJAX")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--work", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.work:
        return work(options.work[0], Path(options.work[1]), options.seed)
    one_core = {
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
        "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1",
    }
    with tempfile.TemporaryDirectory() as folder:
        for library in SAMPLERS:
            if python := sys.executable if library == "ours" else options.peers_python:
                command = [python, __file__, "--seed", str(options.seed), "--work", library, folder]
                subprocess.run(command, check=True, env=os.environ | one_core)
        report(Path(folder))


if __name__ == "__main__":
    main()

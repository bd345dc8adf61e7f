"""CPU time of one gradient of the pair HMM, beside PHLASH's CPU path.

python -m benchmarks.history_gradient --phlash PYTHON_THAT_HAS_PHLASH

Both get the same diploids and the same histories, and differentiate from those histories' own
parameters. Each bins as it does by default; PHLASH has 16 time intervals and we have 32. Neither
is charged for compiling.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.history_accuracy import Case, simulate
from popgen_mcmc.history import source
from popgen_mcmc.history.likelihood import Likelihood
from popgen_mcmc.history.prior import KNOTS
from popgen_mcmc.options.history import HistoryOptions

PHLASH_BIN = 100


def ours(data, particles, repeats):
    binned = data.bin(np.random.default_rng(1))
    likelihood = Likelihood(data, binned, len(particles))
    chunks = np.arange(len(binned.steps.chunks))
    seconds = []
    for _ in range(1 + repeats):
        start = time.process_time()
        likelihood.pair_score(particles, chunks)
        seconds.append(time.process_time() - start)
    return min(seconds[1:])


def theirs(python, data, length, particles, repeats):
    differences = [
        np.bincount(track.differences // PHLASH_BIN, minlength=length // PHLASH_BIN)
        for track in data.pairs.tracks
    ]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "case.npz"
        np.savez(
            path,
            differences=differences,
            bin=PHLASH_BIN,
            theta=data.pairs.heterozygosity,
            rates=np.exp(-particles[:, : KNOTS - 2 : 2]),
            repeats=repeats,
        )
        script = Path(__file__).with_name("history_phlash.py")
        one_core = {"XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false", "OMP_NUM_THREADS": "1"}
        output = subprocess.check_output([python, script, path], env=os.environ | one_core)
    return json.loads(output.splitlines()[-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--phlash", required=True, help="a Python interpreter that has phlash")
    parser.add_argument("--length", type=float, default=2e6)
    parser.add_argument("--particles", type=int, default=64, help="a multiple of 16")
    parser.add_argument("--repeats", type=int, default=2)
    arguments = parser.parse_args()
    case = Case([0], [10_000], length=int(arguments.length))
    options = HistoryOptions(out="", mutation_rate=case.mutation_rate, cross_pairs=False)
    data = source.read(simulate(case, seed=1), options).data
    particles = np.zeros((arguments.particles, data.dimension))
    log_sizes = np.random.default_rng(1).normal(0, 0.5, (arguments.particles, KNOTS // 2))
    particles[:, :KNOTS] = np.repeat(log_sizes, 2, axis=1)
    with threadpool_limits(1):
        seconds = ours(data, particles, arguments.repeats)
    peer = theirs(arguments.phlash, data, case.length, particles, arguments.repeats)
    print(f"{case.individuals} diploids, {case.length:,} bases, {len(particles)} particles")
    print(f"popgen-mcmc {seconds:.3f} CPU s")
    print(f"PHLASH {peer['version']} {peer['seconds']:.1f} CPU s: {peer['seconds'] / seconds:.0f}x")


if __name__ == "__main__":
    main()

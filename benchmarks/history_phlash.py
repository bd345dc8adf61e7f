"""PHLASH's half of history_gradient.py, which runs it under the interpreter that has PHLASH."""

import json
import os
import sys
import time


def main(path):
    if hasattr(os, "sched_setaffinity"):  # Idle threads spin, which would count against PHLASH.
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    import jax
    import numpy as np
    import phlash
    from phlash.hmm import PureJaxPSMCKernel
    from phlash.model import log_density
    from phlash.params import MCMCParams

    case = np.load(path)
    counts, width, theta = case["differences"], int(case["bin"]), float(case["theta"])
    data = np.stack([np.full_like(counts, width), counts], axis=-1).astype(np.int8)
    kernel = PureJaxPSMCKernel(M=16, data=data)
    each = [
        MCMCParams.from_linear("14*1+1*2", 5e-4, 30.0, rates, theta, theta, window_size=width)
        for rates in case["rates"]
    ]
    particles = jax.tree.map(lambda *leaves: jax.numpy.stack(leaves), *each)
    hmm_only, rows = np.array([0.0, 1.0, 0.0]), np.arange(len(data))
    gradient = jax.grad(lambda one: log_density(one, hmm_only, rows, None, kernel, None))
    compiled = jax.jit(jax.vmap(gradient)).lower(particles).compile()
    seconds = []
    for _ in range(int(case["repeats"])):
        start = time.process_time()
        result = jax.block_until_ready(compiled(particles))
        seconds.append(time.process_time() - start)
    if not (np.isfinite(result.c_tr).all() and np.any(result.c_tr)):
        raise SystemExit("PHLASH's gradient is zero or not finite.")
    print(json.dumps({"version": phlash.__version__, "seconds": min(seconds)}))


if __name__ == "__main__":
    main(sys.argv[1])

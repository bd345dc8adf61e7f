"""What a chain does in each of its stages."""

import copy

import numpy as np
import pytest

from popgen_mcmc.arg.model import ERROR_RATE, PHASE_RATES
from popgen_mcmc.arg.samplers.sgpr import SgprSampler
from popgen_mcmc.options.arg import ArgOptions
from popgen_mcmc.runs.pipeline import Pipeline
from tests.runs.conftest import RATE, _simulate


@pytest.fixture
def chain(tmp_path):
    options = ArgOptions(out=tmp_path, mutation_rate=RATE)
    run = Pipeline.check(_simulate(), options)
    return SgprSampler.start(run.segments, run.plan.model, np.random.default_rng(1))


def values(chain):
    parameters = chain.state.parameters
    return {
        "sizes": parameters.log_sizes.sum(),
        "switch rate": parameters.nuisance[PHASE_RATES[0]],
        "miscall rate": parameters.nuisance[ERROR_RATE],
        "recombination rate": parameters.recombination,
        "hotspots": chain.state.segments[0].hotspots.factors.sum(),
    }


def test_each_parameter_begins_to_move_in_its_stage(chain):
    first, moved_at = values(chain), {}
    for sweep in range(1, 11):
        chain.sweep(tune=True)
        for name, value in values(chain).items():
            if value != first[name]:
                moved_at.setdefault(name, sweep)
    held = dict.fromkeys(("miscall rate", "recombination rate", "hotspots"), 9)
    assert moved_at == {"sizes": 4, "switch rate": 4, **held}


def test_nothing_adapts_after_tuning(chain):
    for _ in range(5):
        chain.sweep(tune=True)
    tuned = copy.deepcopy(chain.state.tuning.values)
    for _ in range(5):
        chain.sweep(tune=False)
    assert tuned
    np.testing.assert_equal(chain.state.tuning.values, tuned)

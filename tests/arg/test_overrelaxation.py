"""An overshooting step has the right margin, and does overshoot."""

import numpy as np
import pytest
from scipy.stats import gamma, kstest, spearmanr

from popgen_mcmc.arg.moves.overrelaxation import overrelaxed

DRAWS = 20_000


@pytest.mark.parametrize(
    ("old", "new"), [((0.5, 2), (0.5, 2)), ((1, 0.1), (300, 7)), ((1e7, 1e7), (3, 1))]
)
def test_draws_of_one_gamma_become_mirrored_draws_of_another(old, new):
    rng = np.random.default_rng(1)
    values = rng.gamma(old[0], 1 / old[1], DRAWS)
    before, after = (np.repeat(np.array(each, float)[:, None], DRAWS, 1) for each in (old, new))
    drawn = overrelaxed(values, before, after, rng)
    assert kstest(drawn, gamma(new[0], scale=1 / new[1]).cdf).pvalue > 1e-3
    assert spearmanr(values, drawn).statistic < -0.85

"""The compiled posterior of a spectrum model, in which classes are independent Poisson counts.

A point is log(expected mutations), then log(size ratio) and log(onset) if the size changes, then
the rate of misidentification if it is inferred. The data pin the first down almost regardless of
the others, which is not so for log(theta). The two differ by a shift, so the Jacobian is 1.

A point's onset is in units of the harmonic mean of the two sizes. In ancestral units, its prior
would make most declines older than any genealogy, and leave the ancestral theta unbounded.
"""

import math
from typing import Any

import numpy as np

from popgen_mcmc.jit import inner, kernel
from popgen_mcmc.sfs.expected import Floats

CONSTANT, GROWTH, TWO_EPOCH = range(3)

# The data are one vector: these entries, then counts, exposure, and the weights' transpose.
KIND, CLASSES, TOTAL, LOG_FACTORIALS, PRIOR_MEAN, ERROR = range(6)
TOTAL_DISPERSION, SHAPE_DISPERSION, FIXED_FIT, FIXED_YIELD, HEADER = range(6, 11)
INFERRED = -1.0  # as the ERROR

# Normal priors on logs, as (mean, standard deviation), and the second shape of a Beta(1, b).
THETA_PRIOR = (math.log(100), 10.0)
RATIO_PRIOR = (0.0, 2.0)
ONSET_PRIOR = (math.log(0.1), 1.25)
ERROR_PRIOR = 10.0  # on twice the rate, which is at most a half
_REACH = 8.0  # standard deviations, past which only rounding errors would be sampled


@kernel
def log_posterior(x: Floats, _: Floats, data: Floats, rng: Any) -> float:
    """log prior + log likelihood, with all constants where both dispersions are 1."""
    log_prior = 0.0
    if data[KIND] != CONSTANT:
        for value, (mean, deviation) in ((x[1], RATIO_PRIOR), (x[2], ONSET_PRIOR)):
            if abs(value - mean) > _REACH * deviation:
                return -math.inf
            log_prior += _log_normal(value, mean, deviation)
    if data[ERROR] == INFERRED:
        log_prior += math.log(2 * ERROR_PRIOR) + (ERROR_PRIOR - 1) * math.log1p(-2 * x[-1])
    fit, per_theta = data[FIXED_FIT], data[FIXED_YIELD]
    if x.size > 1:
        fit, per_theta = shape_fit(x, data)
    log_theta = x[0] - math.log(per_theta)
    if data[PRIOR_MEAN] > 0:
        log_prior += log_theta - math.exp(log_theta) / data[PRIOR_MEAN] - math.log(data[PRIOR_MEAN])
    else:
        log_prior += _log_normal(log_theta, THETA_PRIOR[0], THETA_PRIOR[1])
    of_total = (data[TOTAL] * x[0] - math.exp(x[0])) / data[TOTAL_DISPERSION]
    of_shape = (fit - data[TOTAL] * math.log(per_theta)) / data[SHAPE_DISPERSION]
    return log_prior + of_total + of_shape - data[LOG_FACTORIALS]


@inner
def _log_normal(value: float, mean: float, deviation: float) -> float:
    return -0.5 * ((value - mean) / deviation) ** 2 - math.log(deviation * math.sqrt(2 * math.pi))


@kernel
def shape_fit(x: Floats, data: Floats) -> tuple[float, float]:
    """sum_k count_k log(yield_k), and sum_k yield_k."""
    yields = class_yields(x, data)
    fit = per_theta = 0.0
    for k in range(yields.size):
        per_theta += yields[k]
        if data[HEADER + k] > 0:
            fit += data[HEADER + k] * math.log(yields[k])
    return fit, per_theta


@kernel
def thetas(points: Floats, data: Floats, out: Floats) -> None:
    per_theta = data[FIXED_YIELD]
    for k in range(len(points)):
        if points.shape[1] > 1 and (k == 0 or points[k, 1] != points[k - 1, 1]):
            per_theta = shape_fit(points[k], data)[1]
        out[k] = math.exp(points[k, 0]) / per_theta


@kernel
def class_yields(x: Floats, data: Floats) -> Floats:
    """Each class's expected count per unit theta: polarised classes, then folded ones."""
    classes = int(data[CLASSES])
    exposure, weights = data[HEADER + 2 * classes :], data[HEADER + 4 * classes :]
    xi = np.zeros(classes)
    if data[KIND] == CONSTANT:
        for i in range(classes):
            xi[i] = 1 / (i + 1)
    else:
        ratio = math.exp(x[1])
        onset = math.exp(x[2]) * 2 * ratio / (1 + ratio)
        for column in range(weights.size // classes):
            pairs = (column + 1) * (column + 2) / 2
            if data[KIND] == GROWTH:
                wait = _wait_with_growth(pairs, x[1], onset)
            else:
                wait = _wait_in_two_epochs(pairs, ratio, onset)
            row = weights[column * classes :]
            for i in range(classes):
                xi[i] += row[i] * (wait / 2)
    error = x[-1] if data[ERROR] == INFERRED else data[ERROR]
    yields = np.empty(2 * classes)
    for i in range(classes):
        own, mirror = xi[i], xi[classes - 1 - i]
        yields[i] = exposure[i] * ((1 - error) * own + error * mirror)
        yields[classes + i] = exposure[classes + i] * (own + mirror)
    return yields


@inner
def _wait_in_two_epochs(pairs: float, ratio: float, onset: float) -> float:
    """The expected time to the first coalescence among ``pairs`` pairs, in 2 N_ancestral."""
    hazard = pairs * onset / ratio
    return (math.exp(-hazard) - ratio * math.expm1(-hazard)) / pairs


@inner
def _wait_with_growth(pairs: float, log_ratio: float, onset: float) -> float:
    """The same where the size is ratio^(1 - t / onset) until the onset, and 1 before it."""
    if abs(log_ratio) < 1e-14:
        return 1 / pairs
    ratio, reach = math.exp(log_ratio), pairs * onset / log_ratio
    survival = math.exp(reach * math.expm1(-log_ratio))
    before = survival * (1 - _scaled_exponential_integral(reach)) if survival > 0 else 0.0
    return (ratio * _scaled_exponential_integral(reach / ratio) + before) / pairs


@inner
def _scaled_exponential_integral(x: float) -> float:
    """x exp(x) E1(x), as a principal value if x < 0. SciPy's cannot be called from cached code."""
    if -45 < x < 2:  # the power series
        term, total, k = 1.0, -np.euler_gamma - math.log(abs(x)), 0
        while abs(term) > 1e-17 * max(abs(total), 1e-3):
            k += 1
            term *= -x / k
            total -= term / k
        return x * math.exp(x) * total
    tail = 0.0  # the continued fraction, from its far end
    for k in range(6 + int(130 / x if x > 0 else 450 / -x), 0, -1):
        tail = k * k / (x + 2 * k + 1 - tail)
    return x / (x + 1 - tail)

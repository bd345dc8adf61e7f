import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import chi2

from popgen_mcmc import load_run
from popgen_mcmc.runs import policy
from popgen_mcmc.runs.sampling.verdict import is_rate_unbounded, judge
from popgen_mcmc.runs.store.trace import HEIGHT, QUANTITIES, SIZE, Trace

TARGETS = policy.Effort(chains=4, draws=100).targets
LOCAL = [f"{HEIGHT}{place}" for place in range(policy.WATCHED_HEIGHTS)] + [f"{SIZE}0"]


def mixing_trace(rows=500, correlation=0.5, seed=1):
    """AR(1) chains of unit variance, whose ESS is 4 rows (1 - correlation) / (1 + correlation)."""
    names = [*QUANTITIES, *LOCAL]
    noise = np.random.default_rng(seed).normal(size=(len(names), 4, rows + 200))
    values = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise)[..., 200:]
    return Trace(np.arange(rows), 0, dict(zip(names, values, strict=True)))


@pytest.mark.parametrize("seed", range(3))
def test_chains_that_mix_pass_in_spite_of_the_many_comparisons(seed):
    assert judge(mixing_trace(seed=seed), TARGETS).reasons == []


def test_one_region_stuck_in_one_chain_is_noticed_though_the_sums_agree():
    trace = mixing_trace()
    trace.columns[LOCAL[7]][2] += 3
    (reason,) = judge(trace, TARGETS).reasons
    assert "1 of 40 local tree heights" in reason


def test_mild_disagreement_is_noticed_once_it_is_widespread():
    trace = mixing_trace()
    trace.columns[LOCAL[0]][0] += 1.3
    assert judge(trace, TARGETS).reasons == []
    for name in LOCAL[1:10]:
        trace.columns[name][0] += 1.3
    assert "local tree heights" in judge(trace, TARGETS).reasons[0]


def test_a_height_that_never_moved_is_a_miss_but_a_given_size_is_not():
    trace = mixing_trace()
    trace.columns["ne"][:] = 10_000
    assert judge(trace, TARGETS).reasons == []
    trace.columns[LOCAL[0]][:] = 5
    assert judge(trace, TARGETS).reasons


@pytest.mark.parametrize("name", ["log_likelihood", f"{SIZE}0"])
def test_a_drift_that_all_chains_share_is_noticed(name):
    trace = mixing_trace()
    trace.columns[name] += np.linspace(0, 4, 500)
    assert judge(trace, TARGETS).reasons


def test_slow_short_and_frozen_chains_do_not_pass():
    said = " ".join(judge(mixing_trace(correlation=0.99), TARGETS).reasons)
    assert "ESS" in said and "_" not in said  # The quantities have their names in prose.
    assert "too few sweeps" in judge(mixing_trace(rows=3), TARGETS).reasons[0]
    frozen = Trace(np.arange(500), 0, {name: np.ones((4, 500)) for name in QUANTITIES})
    assert "never moved" in judge(frozen, TARGETS).reasons[0]


def test_warmup_follows_the_transient_and_covers_the_tuning():
    effort = policy.Effort(chains=4, draws=100)
    steady = np.random.default_rng(1).normal(size=(4, 1000, 2))
    late = steady + 20 * (np.arange(1000) < 280)[:, None]
    assert policy.warmup_sweeps(steady, 1, 1000, 30, effort) <= 100
    assert 280 <= policy.warmup_sweeps(late, 1, 1000, 30, effort) <= 400
    assert policy.warmup_sweeps(steady[:, :40], 1, 40, 30, effort) == 30


def test_an_answer_is_usable_once_what_it_rests_on_has_converged():
    trace = mixing_trace(correlation=0.0)
    for values in trace.columns.values():
        values += 10
    trace.columns["recombinations"][0] += 3
    answers = judge(trace, TARGETS).answers
    usable = {name: row["usable"] for name, row in answers.items()}
    assert usable == {"history": True, "recombination_rate": False}
    of_median = np.sqrt(np.pi / 2) * 0.1 / np.sqrt(2000)
    # The chains' own means, with three degrees of freedom, can only raise it.
    assert (
        0.9 * of_median < answers["history"]["error"] < np.sqrt(chi2.ppf(0.999, 3) / 3) * of_median
    )
    trace.columns[LOCAL[-1]][0] += 5
    assert "disagree" in judge(trace, TARGETS).answers["history"]["why"]


@pytest.mark.parametrize("seed", range(3))
def test_the_forecast_is_of_the_length_at_which_chains_pass(seed):
    """The autocorrelation time is 100, so an ESS of 100 takes 2,500 rows, and R-hat some more."""
    correlation = 99 / 101
    needed = 600 * judge(mixing_trace(600, correlation, seed), TARGETS).times_longer
    assert 2500 < needed < 4 * 2500
    assert not judge(mixing_trace(int(1.5 * needed), correlation, seed), TARGETS).reasons


def test_a_rate_is_unbounded_only_if_it_is_unsettled_and_far_beyond_the_snps():
    trace = mixing_trace()
    for values in trace.columns.values():
        values += 5000
    assert not is_rate_unbounded(trace, judge(trace, TARGETS), snps=100)
    trace.columns["recombination_rate"] += np.linspace(0, 4, 500)
    assert is_rate_unbounded(trace, judge(trace, TARGETS), snps=100)
    assert not is_rate_unbounded(trace, judge(trace, TARGETS), snps=1000)
    trace.columns["recombination_rate"][:] = 1e-8
    trace.columns["recombinations"] += np.linspace(0, 4, 500)
    assert not is_rate_unbounded(trace, judge(trace, TARGETS), snps=100)


@pytest.mark.parametrize(("max_sweeps", "sweeps"), [(None, 100), (130, 130)])
def test_a_run_gives_up_on_an_unbounded_rate_unless_told_how_long_to_go(
    tmp_path, run, simulate, monkeypatch, max_sweeps, sweeps
):
    monkeypatch.setattr(policy, "UNSEEN_EVENTS", 0)
    monkeypatch.setattr(policy, "UNBOUNDED_SWEEPS", 100)
    summary = run(simulate(), recombination_rate=None, target_ess=10**4, max_sweeps=max_sweeps)
    assert load_run(tmp_path / "run").windows["sweeps"].tolist() == [sweeps]
    assert not summary["converged"] and summary["answers"]["recombination_rate"]["bounded"] is False
    assert "do not bound" in summary["verdict"] and "sweeps" not in summary["verdict"]

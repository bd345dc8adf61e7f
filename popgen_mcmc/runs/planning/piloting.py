"""Whether a run has a pilot, and how far that goes. The run and its cluster requests both ask."""

from dataclasses import replace

from popgen_mcmc.arg.model import Model
from popgen_mcmc.options.arg import ArgOptions
from popgen_mcmc.runs import policy


def is_needed(model: Model, windows: int) -> bool:
    return windows > 1 and (is_judged(model) or bool(model.inferred_nuisance))


def is_judged(model: Model) -> bool:
    """A pilot that has only errors and hotspots to infer goes only as far as the trees need."""
    return model.infer_history or model.infer_recombination or model.infer_demography


def most_events(model: Model) -> int:
    return policy.POPULATIONS_PILOT_EVENTS if model.infer_demography else policy.PILOT_EVENTS


def window_sites(model: Model, options: ArgOptions, sites: float) -> int:
    """For an input of one contig, with so many SNPs.

    If a demography's pilot would cover it all, one window does the work of both, and is exact.
    """
    is_default = options.window_sites == ArgOptions.model_fields["window_sites"].default
    whole = policy.POPULATIONS_PILOT_EVENTS // 2  # About as many events are recombinations.
    is_whole = model.infer_demography and is_default and sites <= whole
    return whole if is_whole else options.window_sites


def most_time(model: Model) -> float:
    """As a share of a time budget."""
    return policy.POPULATIONS_PILOT_SHARE if model.infer_demography else policy.PILOT_SHARE


def effort_of(model: Model, of_the_run: policy.Effort) -> policy.Effort:
    effort = replace(of_the_run, draws=0)
    if is_judged(model):
        return effort
    most = int(min(effort.max_sweeps or policy.ERRORS_PILOT_SWEEPS, policy.ERRORS_PILOT_SWEEPS))
    return replace(effort, until="trees", target_ess=None, max_sweeps=most)

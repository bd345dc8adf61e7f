"""The names of an `arg` run's quantities in pages and prose. Its files keep the short ones."""

from popgen_mcmc.inputs import demography
from popgen_mcmc.runs.store import trace

_LABELS = {
    "theta": "Theta",
    "ne": "Effective size",
    "recombination_rate": "Recombination rate",
    "recombinations": "Number of recombinations",
    "branch_length": "Length of a local tree",
    "log_likelihood": "Fit to the data (ln likelihood)",
    "log_prior": "Fit to the coalescent (ln prior)",
    "switch_rate": "Phase switches per heterozygous site",
    "singleton_flip_rate": "Misphased singletons",
    "doubleton_flip_rate": "Misphased doubletons",
    "common_flip_rate": "Misphased commoner alleles",
    "error_rate": "Genotype errors per call",
    "hotspot_share": "Share of crossovers in hotspots",
    "mean_over_hotspot_rate": "Mean rate, relative to a hotspot's",
    "background_variance": "Variance of the rate outside hotspots",
}
_PREFIXES = {
    demography.SIZE: "Size of ",
    demography.SPLIT: "Split of ",
    demography.PULSE_TIME: "Time of the pulse ",
    demography.PULSE_SHARE: "Share of the pulse ",
    trace.SIZE: "Size in epoch ",
}


def label(name: str) -> str:
    for prefix, words in _PREFIXES.items():
        if name.startswith(prefix):
            return words + name.removeprefix(prefix)
    return _LABELS.get(name, name.replace("_", " ").capitalize())


def in_prose(name: str) -> str:
    words = label(name)
    return f"the {words[0].lower()}{words[1:]}"

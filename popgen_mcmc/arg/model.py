"""What a chain is given: stretches of data, and the model that they share."""

from dataclasses import dataclass, field
from typing import Literal

import msprime

from popgen_mcmc.inputs.demography import Demography
from popgen_mcmc.inputs.genotypes import Genotypes
from popgen_mcmc.inputs.size_history import SizeHistory

# The nuisance parameters, which are all proportions.
SWITCH_RATE = "switch_rate"  # per heterozygous site whose phase is given
FLIP_RATES = ("singleton_flip_rate", "doubleton_flip_rate", "common_flip_rate")  # likewise
ERROR_RATE = "error_rate"  # per call at a SNP
HOTSPOT_SHARE = "hotspot_share"  # of all crossovers
HOTSPOT_INVERSE = "mean_over_hotspot_rate"  # the mean rate, over that in an average hotspot
BACKGROUND_VARIANCE = "background_variance"  # of the rate outside hotspots, over its squared mean
PHASE_RATES = (SWITCH_RATE, *FLIP_RATES)
HOTSPOT_PARAMETERS = (HOTSPOT_SHARE, HOTSPOT_INVERSE, BACKGROUND_VARIANCE)

# Only the folders of early releases have the second of each.
SizePrior = Literal["laplace", "student"]  # of the steps between epochs' log sizes
# What a wrong call may be. Under "any base", no miscall makes or hides a singleton.
MiscallModel = Literal["listed alleles", "any base"]
HotspotPrior = Literal["mixture", "gamma"]  # of a bin's factor; "gamma" has no parameter to infer


@dataclass(frozen=True, eq=False)
class Segment:
    """A stretch of one contig that has one graph. The maps cover [0, genotypes.right)."""

    genotypes: Genotypes
    mutation: msprime.RateMap
    recombination: msprime.RateMap


@dataclass(frozen=True)
class Model:
    """Where a quantity is inferred, its given value is the centre of its prior."""

    history: SizeHistory
    infer_history: bool = False
    infer_recombination: bool = False  # one factor on the segments' recombination maps
    infer_hotspots: bool = False  # and one for each short stretch of them
    method: Literal["sgpr", "gibbs"] = "sgpr"
    ancestral_accuracy: float = 0.99
    # A nuisance parameter has a given value, or is inferred, or else is zero.
    nuisance: dict[str, float] = field(default_factory=dict)
    inferred_nuisance: tuple[str, ...] = ()
    size_prior: SizePrior = "laplace"
    miscall_model: MiscallModel = "listed alleles"
    hotspot_prior: HotspotPrior = "mixture"
    # With several populations, `history` gives only the scale of time. Inferred values are a start.
    demography: Demography | None = None
    infer_demography: bool = False

    @property
    def has_pulses(self) -> bool:
        """Or migration, which pulses stand for."""
        return bool(self.demography and self.demography.flows)

    def allows(self, name: str) -> bool:
        """Whether a nuisance parameter can be above zero."""
        return name in self.inferred_nuisance or self.nuisance.get(name, 0) > 0

"""What a chain is given: stretches of data, and the model that they share."""

from dataclasses import dataclass
from typing import Literal

import msprime

from popgen_mcmc.inputs.genotypes import Genotypes
from popgen_mcmc.inputs.size_history import SizeHistory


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
    error_rate: float = 0.0  # per call at a listed site

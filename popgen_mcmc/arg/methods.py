"""The samplers by name. Only the one that is asked for is imported, and so compiled."""

from dataclasses import replace

from popgen_mcmc.arg.chain import Chain
from popgen_mcmc.arg.model import Model, Segment
from popgen_mcmc.errors import InputError


def chain_class(model: Model) -> type[Chain]:
    if model.method == "gibbs":
        from popgen_mcmc.arg.gibbs.chain import GibbsChain

        return GibbsChain
    return Chain


def settle(model: Model, segments: list[Segment]) -> Model:
    """The model as its method samples it. Gibbs threading keeps the history that it is given."""
    if model.method != "gibbs":
        return model
    if model.infer_recombination or model.infer_hotspots:
        raise InputError(
            "The method gibbs does not infer the recombination rate or hotspots. Give "
            "recombination_rate or recombination_map, or use the method sgpr, which infers them."
        )
    for segment in segments:
        for individual in segment.genotypes.individuals:
            if individual.age > 0:
                raise InputError(
                    f"The method gibbs takes present-day samples only, but {individual.name!r} is "
                    f"{individual.age:g} generations old. Use the method sgpr, or leave it out."
                )
    return replace(model, infer_history=False)

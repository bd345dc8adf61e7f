"""A graph and a posterior draw of its mutations, as tskit tables."""

import numpy as np
import tskit
from numpy.random import Generator
from numpy.typing import NDArray

from popgen_mcmc.arg.edges import Edges
from popgen_mcmc.arg.simd import ALLELES
from popgen_mcmc.inputs.genotypes import Genotypes


def allele_names(genotypes: Genotypes) -> NDArray[np.str_]:
    """[site, allele]. The root, or a node between two mutations, may have one that nobody has."""
    completed = {
        alleles: (*alleles, *(base for base in "ACGT" if base not in alleles))[:ALLELES]
        for alleles in set(genotypes.alleles)
    }
    return np.array([completed[alleles] for alleles in genotypes.alleles], str).reshape(-1, ALLELES)


def to_tables(
    laid: Edges,
    times: NDArray[np.float64],
    genotypes: Genotypes,
    listed: NDArray[np.int64],
    names: NDArray[np.str_],
    rng: Generator,
) -> tskit.TableCollection:
    """``times`` go by the edges' node numbers, and ``listed`` are the rows of the real sites."""
    tables = tskit.TableCollection(genotypes.right)
    tables.time_units = "generations"
    edges = laid.edges
    used = np.union1d(edges["child"], edges["parent"])
    child, parent = (np.searchsorted(used, edges[end]).astype("i4") for end in ("child", "parent"))
    flags = np.where(used < genotypes.num_haplotypes, tskit.NODE_IS_SAMPLE, 0).astype(np.uint32)
    tables.nodes.set_columns(flags=flags, time=times[used])
    tables.edges.set_columns(edges["left"], edges["right"], parent, child)

    ancestral = names[np.arange(len(listed)), laid.ancestral[listed]]
    tables.sites.set_columns(genotypes.positions, *tskit.pack_strings(ancestral.tolist()))
    mutations = laid.mutations[np.isin(laid.mutations["site"], listed)]
    site, edge = np.searchsorted(listed, mutations["site"]).astype(np.int32), mutations["edge"]
    low, high = times[edges["child"][edge]], times[edges["parent"][edge]]
    share = rng.random(len(edge)) * (1 - mutations["is_error"])
    derived, offsets = tskit.pack_strings(names[site, mutations["allele"]].tolist())
    tables.mutations.set_columns(
        site=site,
        node=child[edge],
        time=np.minimum(low + share * (high - low), np.nextafter(high, 0)),
        derived_state=derived,
        derived_state_offset=offsets,
    )
    tables.sort()
    tables.build_index()
    tables.compute_mutation_parents()
    return tables

"""What one re-threading works on: a window of the pruned graph, and the thread's path in it.

The lineage is cut at one time all along the window. In a pruned tree the subtree under the cut
hangs from a detached joint at that time. The thread runs from there up to a branch of the rest.

Step i covers the sequence from step i - 1 to its own locus, and then what happens there; step 0
marks the left end. A path is a list of runs, over each of which the thread joins at one time.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.arg.graph import EVENT_FIELDS, LOCUS_FIELDS
from popgen_mcmc.arg.lumps import LUMP, ROOM
from popgen_mcmc.arg.simd import ALLELES, CELLS, aligned
from popgen_mcmc.arg.tree import NODE, Record, Records, Tree, climb, regraft
from popgen_mcmc.jit import inline

# What happens at a step. A renewal breaks the thread, or the stem, under the cut: it has no length.
NOTHING, SITE, EVENT, RENEWAL = range(4)
# How a run starts: with the window; by a recombination above the cut, or by a renewal; at the
# joint that an event frees when it takes the thread's branch away; where an event joins the thread.
FIRST, JUMPED, RENEWED, INHERITED, CAPTURED = range(5)

# Rows of `grid`, measured from the cut.
LOW_HAZARD, HIGH_HAZARD, LOW_TIME, HIGH_TIME = range(4)
# Rows of `cells[step]`, which the forward pass leaves for the traceback.
TOTAL, STAY, INFLOW, AFLOAT, LOOPED, OCCUPANCY, CAPTURES, ESCAPED = range(8)


def _fields(kind: str, names: str) -> list[tuple[str, str]]:
    return [(name, kind) for name in names.split()]


WINDOW = np.dtype(
    [
        *LOCUS_FIELDS,  # where it is to end, at the latest
        *_fields("f8", "cut_time cut_hazard recombination longest_step"),
        *_fields("i8", "cut focal next_event next_site num_steps num_runs num_loops"),
        *_fields("i8", "read written"),  # events dealt with, and those written in their place
        *_fields("?", "pinned_start pinned_end lineage_ends"),
    ],
    align=True,
)
STEP = np.dtype(
    [
        *_fields("f8", "root_time lost_time lost_hazard"),  # `lost`: the joint that an event frees
        *EVENT_FIELDS,
        *_fields("f8", "scale atom missed"),  # from the forward pass
        *_fields("f8", "swapped null"),  # shares of a site's likelihood
        *_fields("i8", "kind site messages num_lumps moved target sibling joint"),
        ("held", "?"),  # the pruned graph fixes the thread's time here
    ],
    align=True,
)
RUN = np.dtype(
    [*LOCUS_FIELDS, *_fields("f8", "time hazard"), *_fields("i8", "kind step branch last_branch")],
    align=True,
)
LOOP = np.dtype([*LOCUS_FIELDS, ("step", "i8")], align=True)
CURSOR = np.dtype(
    [
        *_fields("f8", "low high time chance log_chance slope pace"),
        *_fields("i8", "run branch cell"),
        *_fields("?", "replay fixed"),
    ],
    align=True,
)


class Path(NamedTuple):
    runs: Records
    loops: Records  # recombinations that leave the thread as it was


class Pruned(NamedTuple):
    """The window's steps, with the time cells and what the forward pass found."""

    window: Records  # of one
    steps: Records
    edges: NDArray[np.float64]  # of the cells, as hazards
    edge_times: NDArray[np.float64]
    cells: NDArray[np.float32]  # [step, row, cell]
    table: NDArray[np.float32]  # [step, branch, cell]: forward mass after the step
    lumps: Records  # [step, lump]
    ends: NDArray[np.float64]  # [site and phase, branch, end, allele]
    matches: NDArray[np.float64]  # [site and phase, node]


class Scratch(NamedTuple):
    trees: Records  # the current one, the pruned one at the left end, and one to walk
    runs: Records  # old and new
    loops: Records
    cursor: Records  # of one
    grid: NDArray[np.float32]
    shapes: NDArray[np.float32]  # [branch, row, cell]
    branches: NDArray[np.uint32]
    inside: NDArray[np.float64]


def allocate(haplotypes: int, steps: int) -> tuple[Pruned, Scratch]:
    """Room for a window of ``steps`` steps. The system lends only the pages that are used."""
    nodes = 2 * haplotypes
    pruned = Pruned(
        np.zeros(1, WINDOW),
        np.zeros(steps, STEP),
        np.zeros(CELLS + 1),
        np.zeros(CELLS + 1),
        aligned((steps, ESCAPED + 1, CELLS), np.float32),
        aligned((steps, nodes, CELLS), np.float32),
        np.empty((steps, ROOM), LUMP),
        aligned((2 * steps, nodes, 2, ALLELES), np.float64),
        np.empty((2 * steps, nodes)),
    )
    scratch = Scratch(
        np.zeros((3, nodes), NODE),
        np.zeros((2, 4 * steps), RUN),
        np.zeros((2, 4 * steps), LOOP),
        np.zeros(1, CURSOR),
        aligned((HIGH_TIME + 1, CELLS), np.float32),
        aligned((nodes, 3, CELLS), np.float32),
        np.zeros(nodes, np.uint32),
        aligned((nodes, ALLELES), np.float64),
    )
    return pruned, scratch


@inline
def cell_of(edges: NDArray[np.float64], hazard: float) -> int:
    """The cell that holds ``hazard``; the last one for anything above the grid."""
    cell = 8 * (edges[8] <= hazard)
    cell += 4 * (edges[cell + 4] <= hazard)
    cell += 2 * (edges[cell + 2] <= hazard)
    return cell + (edges[cell + 1] <= hazard)


@inline
def follow(tree: Tree, step: Record, branch: int, time: float) -> int:
    """Apply a step's event, and return the branch that then holds the point (branch, time)."""
    if step.target == step.moved:
        return branch
    regraft(tree, step.moved, step.target, step.join_time, step.join_hazard)
    return climb(tree, step.sibling if branch == step.joint else branch, time)

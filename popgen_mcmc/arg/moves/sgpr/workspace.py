"""What one re-threading works on: a stretch of the pruned graph, and the thread's path in it.

The lineage is cut at one time all along the stretch. In a pruned tree the subtree under the cut
hangs from a detached node at that time. The thread runs from there up to a branch of the rest.

Step i covers the sequence from step i - 1 to its own locus, and then what happens there; step 0
marks the left end. A path is a list of runs, over each of which the thread joins at one time.
"""

import threading
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.arg.data import ALLELES
from popgen_mcmc.arg.graph.events import EVENT_FIELDS, LOCUS_FIELDS
from popgen_mcmc.arg.graph.tree import NODE, Record, Records, Tree, climb, regraft
from popgen_mcmc.arg.moves.sgpr.messages import clades
from popgen_mcmc.arg.moves.sgpr.proposal.subcell_mass import LUMP, ROOM
from popgen_mcmc.jit import inline
from popgen_mcmc.simd import SINGLES, aligned

CELLS = SINGLES  # of time

# What happens at a step. A renewal breaks the thread, or the stem, under the cut: it has no length.
NOTHING, AT_SITE, AT_EVENT, RENEWAL = range(4)
# How a run starts: with the stretch; by a recombination above the cut, or by a renewal; at the
# node that an event frees when it takes the thread's branch away; where an event joins the thread.
FIRST, JUMPED, RENEWED, INHERITED, CAPTURED = range(5)

# Rows of `grid`, measured from the cut.
LOW_HAZARD, HIGH_HAZARD, LOW_TIME, HIGH_TIME = range(4)
# Rows of `cells[step]`, which the forward pass leaves for the traceback.
TOTAL, STAY, INFLOW, AFLOAT, LOOPED, LOSS, WITHIN, OCCUPANCY, CAPTURES, ESCAPED = range(10)
KEPT, FRESH, ROUNDOFF = range(10, 13)
FEW_HAPLOTYPES = 24  # With more, messages are sparse and the table is lazy.


def _fields(kind: str, names: str) -> list[tuple[str, str]]:
    return [(name, kind) for name in names.split()]


STRETCH = np.dtype(
    [
        *LOCUS_FIELDS,  # where it is to end, at the latest
        *_fields("f8", "cut_time cut_hazard recombination longest_step"),
        *_fields("i8", "cut focal next_event next_site num_steps num_runs num_loops"),
        *_fields("i8", "read written"),  # events dealt with, and those written in their place
        ("meeting", "i8"),  # if not 0, a step at which the thread is to be on its leaf's mate
        *_fields("?", "pinned_start pinned_end lineage_ends is_sparse"),
        # Of `messages/background.py`: what they hold for, the product of their sums, and their log.
        *_fields("f8", "rate background log_background"),
        *_fields("i8", "row logged replayed"),
        *_fields("i8", "stamp num_minor num_mixed num_rows"),
    ],
    align=True,
)
STEP = np.dtype(
    [
        *_fields("f8", "root_time lost_time lost_hazard"),  # `lost`: the node that an event frees
        *EVENT_FIELDS,
        *_fields("f8", "scale atom missed"),  # from the forward pass
        *_fields(
            "f8", "odds"
        ),  # by the prior, of the focal haplotype's other phase, if it is summed
        *_fields("f8", "swapped null"),  # shares of a site's likelihood
        *_fields("i8", "kind site num_lumps moved target sibling internal"),
        *_fields("i8", "messages num_entries"),  # a site's first entry, and those of one phase
        *_fields("i8", "major logged"),  # its commoner allele, and the versions of backgrounds
        ("is_buried", "?"),  # its event changes no branch that reaches the cut
        ("held", "?"),  # the pruned graph fixes the thread's time here
    ],
    align=True,
)
RUN = np.dtype(
    [
        *LOCUS_FIELDS,
        *_fields("f8", "time hazard"),
        *_fields("i8", "kind step branch last_branch"),
        ("cell", "u4"),  # from the traceback
    ],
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
# A node is marked by the present stamp. `minor` and `mixed` are lists, and not of this node.
NOTE = np.dtype(
    [*_fields("i8", "minor_at mixed_at"), *_fields("u4", "minor mixed version latest row")],
    align=True,
)
VERSION = np.dtype([("scale", "f8"), ("node", "i8")], align=True)
LINK = np.dtype(_fields("u4", "step earlier"), align=True)


class Sparse(NamedTuple):
    """What a pass through a large tree keeps besides."""

    notes: Records  # [node]
    clades: NDArray[np.uint64]  # [node, word]: a bit for each leaf beneath it
    having: NDArray[np.uint64]  # [allele, word]: the leaves with each of a site's first two calls
    owners: NDArray[np.uint32]  # [entry]: the branch
    backgrounds: NDArray[np.float64]  # [version, allele]
    versions: Records
    links: Records  # [row of the table]: when it was written, and its branch's row before


class Path(NamedTuple):
    runs: Records
    loops: Records  # recombinations that leave the thread as it was


class Pruned(NamedTuple):
    """The stretch's steps, with the time cells and what the forward pass found."""

    stretch: Records  # of one
    steps: Records
    borders: NDArray[np.float64]  # of the cells, as hazards
    border_times: NDArray[np.float64]
    cells: NDArray[np.float32]  # [step, row, cell]
    table: NDArray[np.float32]  # [row, cell]: a branch's forward mass after a step
    lumps: Records  # [step, lump]
    ends: NDArray[np.float64]  # [entry, end, allele]: of a branch, at a site and in one phase
    matches: NDArray[np.float64]  # [entry]
    sparse: Sparse


class Scratch(NamedTuple):
    tree: Tree  # the current one
    start: Tree  # the pruned one at the left end
    walk: Tree
    old: Path
    new: Path
    cursor: Records  # of one
    grid: NDArray[np.float32]
    shapes: NDArray[np.float32]  # [branch, row, cell]
    branches: NDArray[np.uint32]
    inside: NDArray[np.float64]
    masses: NDArray[np.float32]  # [branch, cell]: the present rows of a large tree
    matches: NDArray[np.float64]  # [node]


_per_thread = threading.local()


def room_for(haplotypes: int) -> tuple[Pruned, Scratch]:
    """This thread's room for a stretch: of which a large tree uses but a small part."""
    is_sparse = haplotypes > FEW_HAPLOTYPES
    if getattr(_per_thread, "kind", None) != (haplotypes, is_sparse):
        steps = min(max(2_000_000 // haplotypes, 600), 20_000)
        _per_thread.room = allocate(haplotypes, steps, is_sparse)
        _per_thread.kind = haplotypes, is_sparse
    room: tuple[Pruned, Scratch] = _per_thread.room
    return room


def allocate(haplotypes: int, steps: int, is_sparse: bool) -> tuple[Pruned, Scratch]:
    """Room for a stretch of ``steps`` steps. The system lends only the pages that are used."""
    nodes = 2 * haplotypes
    stretch, rows = np.zeros(1, STRETCH), steps * nodes
    stretch["is_sparse"] = is_sparse
    logged = rows * is_sparse
    bits = clades.of_leaves(haplotypes)
    sparse = Sparse(
        np.zeros(nodes, NOTE),
        bits,
        np.zeros_like(bits[:2]),
        np.zeros(2 * logged, np.uint32),
        aligned((logged, ALLELES), np.float64),
        np.zeros(logged, VERSION),
        np.zeros(2 * logged, LINK),  # A step may log a branch, and then rewrite all.
    )
    pruned = Pruned(
        stretch,
        np.zeros(steps, STEP),
        np.zeros(CELLS + 1),
        np.zeros(CELLS + 1),
        aligned((steps, ROUNDOFF + 1, CELLS), np.float32),
        aligned((rows + logged, CELLS), np.float32),
        np.empty((steps, ROOM), LUMP),
        aligned((2 * rows, 2, ALLELES), np.float64),
        np.empty(2 * rows),
        sparse,
    )
    scratch = Scratch(
        np.zeros(nodes, NODE),
        np.zeros(nodes, NODE),
        np.zeros(nodes, NODE),
        Path(np.zeros(4 * steps, RUN), np.zeros(4 * steps, LOOP)),
        Path(np.zeros(4 * steps, RUN), np.zeros(4 * steps, LOOP)),
        np.zeros(1, CURSOR),
        aligned((HIGH_TIME + 1, CELLS), np.float32),
        aligned((nodes, 3, CELLS), np.float32),
        np.zeros(nodes, np.uint32),
        aligned((nodes, ALLELES), np.float64),
        aligned((nodes, CELLS), np.float32),
        np.zeros(nodes),
    )
    return pruned, scratch


@inline
def cell_of(borders: NDArray[np.float64], hazard: float) -> int:
    """The cell that holds ``hazard``; the last one for anything above the grid."""
    cell = 8 * (borders[8] <= hazard)
    cell += 4 * (borders[cell + 4] <= hazard)
    cell += 2 * (borders[cell + 2] <= hazard)
    return cell + (borders[cell + 1] <= hazard)


@inline
def follow(tree: Tree, step: Record, branch: int, time: float) -> int:
    """Apply a step's event, and return the branch that then holds the point (branch, time)."""
    if step.target == step.moved:
        return branch
    regraft(tree, step.moved, step.target, step.join_time, step.join_hazard)
    return climb(tree, step.sibling if branch == step.internal else branch, time)

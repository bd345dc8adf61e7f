"""A population's size through time, from a table or a demes file."""

import math
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.errors import InputError
from popgen_mcmc.inputs.names import listing
from popgen_mcmc.inputs.text.files import FilePath, heading, is_comment, read_rows, read_text
from popgen_mcmc.inputs.text.tables import Table

if TYPE_CHECKING:
    import demes

_LOG_STEP = 0.1  # change of log size across each of the steps that stand for gradual change
_MOST_STEPS = 40  # to an epoch


@dataclass(frozen=True)
class SizeHistory:
    """Diploid size `sizes[k]` holds from `starts[k]` generations ago; `starts[0]` is 0."""

    starts: NDArray[np.float64]
    sizes: NDArray[np.float64]


def read_size_history(path: FilePath) -> SizeHistory:
    text = read_text(path)
    is_demes = re.search(r"""\bdemes["']?\s*:""", text)
    starts, sizes = _from_demes(path, text) if is_demes else _from_table(path)
    changes = np.r_[True, sizes[1:] != sizes[:-1]]
    return SizeHistory(np.r_[0.0, starts[changes][1:]], sizes[changes])


def _from_table(path: FilePath) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each row's size holds until the next row, and the first from the present."""
    rows = read_rows(path)
    for index, row in enumerate(rows[:-1]):
        headings = [heading(cell) for cell in row.cells if cell != "#"]
        time = [headings.index(each) for each in ("generation", "generations") if each in headings]
        size = [headings.index(each) for each in ("median", "ne", "size") if each in headings]
        if time and size:
            body = [each for each in rows[index + 1 :] if not is_comment(each)]
            if body:
                break
    else:
        raise InputError(
            f"{path} is neither a demes file nor a table with rows under the headings "
            "`generation` and `median`. Give one, such as the history.tsv of an earlier run."
        )
    table = Table(path, [], body)
    starts, sizes = table.column(time[0], "a generation"), table.column(size[0], "a size")
    table.refuse(np.diff(starts, prepend=-1) <= 0, "generations must increase. Sort the rows")
    table.refuse(sizes < 1, "the size is below one. Give numbers of diploid individuals")
    return starts, sizes


def parse_demes(path: FilePath, text: str) -> "demes.Graph":
    """In generations."""
    import demes

    if not text.strip():
        raise InputError(f"{path} is empty. Give a demes file that describes the populations.")
    try:
        return demes.loads(text).in_generations()
    except Exception as error:  # demes raises errors of many types, and so does its YAML parser
        cause = f" ({error.__cause__})" if error.__cause__ else ""
        raise InputError(f"{path} is not a valid demes file: {error}{cause}") from None


def _from_demes(path: FilePath, text: str) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    graph = parse_demes(path, text)
    lineage = sorted(graph.demes, key=lambda deme: deme.end_time)
    ends = [0, *(deme.start_time for deme in lineage[:-1])]
    if [deme.end_time for deme in lineage] != ends:
        raise InputError(
            f"{path} has the demes {listing([deme.name for deme in lineage])}, but a size history "
            "is of one population. Give a file with one deme at each time, up to the present, "
            "or give this one as the demography of arg."
        )
    epochs = [epoch for deme in lineage for epoch in reversed(deme.epochs)]
    if any(epoch.selfing_rate or epoch.cloning_rate for epoch in epochs):
        raise InputError(f"{path} has selfing or cloning. Give effective sizes without them.")
    starts, sizes = zip(*map(steps_of, epochs), strict=True)
    return np.concatenate(starts), np.concatenate(sizes)


def steps_of(epoch: Any) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Steps at their harmonic mean sizes, which keeps the chance of coalescing in each."""
    recent, old = float(epoch.end_size), float(epoch.start_size)
    if recent == old:
        return np.array([float(epoch.end_time)]), np.array([recent])
    count = min(math.ceil(abs(math.log(old / recent)) / _LOG_STEP), _MOST_STEPS)
    edges = np.geomspace(recent, old, count + 1)
    means = np.diff(edges) / np.diff(np.log(edges))
    if epoch.size_function == "linear":
        shares = (edges[:-1] - recent) / (old - recent)
    else:
        shares, means = np.arange(count) / count, edges[:-1] * edges[1:] / means
    return epoch.end_time + shares * epoch.time_span, means

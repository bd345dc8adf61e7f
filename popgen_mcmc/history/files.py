"""The tables and the demes model of a `history` run."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import demes
import numpy as np
from numpy.typing import ArrayLike, NDArray

from popgen_mcmc import runfolder
from popgen_mcmc.history.bands import Band
from popgen_mcmc.history.prior import Grids

Floats = NDArray[np.float64]


def write_history(path: Path, band: Band, generation_time: float | None) -> None:
    _write_table(path, vars(band) | _years(band.generation, generation_time))


def write_particles(
    path: Path, grids: Grids, sizes: Floats, rates: Floats, generation_time: float | None
) -> None:
    particle = np.indices(sizes.shape)[0]
    columns = {
        "particle": particle,
        "generation": grids.starts,
        "size": sizes,
        "recombination_rate": rates[particle],
    }
    _write_table(path, columns | _years(grids.starts, generation_time))


def write_trace(path: Path, held_out: Sequence[Mapping[int, float]]) -> None:
    rows = [(swarm, *row) for swarm, trace in enumerate(held_out) for row in trace.items()]
    names = ("chain", "iteration", "held_out_log_likelihood")
    _write_table(path, dict(zip(names, np.transpose(rows), strict=True)))


def write_demes(path: Path, band: Band) -> None:
    """The median history, in generations, which is what simulators take."""
    epochs = [
        {"end_time": float(f"{start:.8g}"), "start_size": float(f"{size:.8g}")}
        for start, size in zip(band.generation[::-1], band.median[::-1], strict=True)
    ]
    model = demes.Builder(description="Median size history from popgen-mcmc history.")
    model.add_deme("population", epochs=epochs)
    runfolder.write_text(path, demes.dumps(model.resolve()))


def _years(generations: Floats, generation_time: float | None) -> dict[str, Floats]:
    return {"year": generations * generation_time} if generation_time else {}


def _write_table(path: Path, columns: Mapping[str, ArrayLike]) -> None:
    rows = np.column_stack([np.ravel(column) for column in columns.values()])
    with runfolder.atomic(path) as partial:
        np.savetxt(partial, rows, "%.8g", delimiter="\t", header="\t".join(columns), comments="")

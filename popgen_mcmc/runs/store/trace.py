"""What chains were seen to do, as a table by chain and iteration."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc import runfolder
from popgen_mcmc.inputs.demography import KINDS
from popgen_mcmc.runs.store.tables import whole_text, write_table

SUMS = ("log_likelihood", "log_prior", "recombinations")
MEANS = ("branch_length", "ne", "recombination_rate")
QUANTITIES = SUMS + MEANS
HEIGHT = "height_"  # and its position
SIZE = "size_"  # and its epoch
_INDEX = ("chain", "iteration", "warmup")


@dataclass(frozen=True)
class Trace:
    iterations: NDArray[np.int64]
    warmup_rows: int
    columns: dict[str, NDArray[np.float64]]  # each [chain, row]

    def kept(self, name: str) -> NDArray[np.float64]:
        return self.columns[name][:, self.warmup_rows :]

    @property
    def stride(self) -> int:
        """Sweeps from one row to the next: a long trace is thinned."""
        return int(self.iterations[1] - self.iterations[0]) if len(self.iterations) > 1 else 1

    def named(self, prefix: str) -> list[str]:
        return [name for name in self.columns if name.startswith(prefix)]

    @property
    def nuisance(self) -> list[str]:
        """The columns of inferred error rates, and of the hotspots' prior."""
        others = (*QUANTITIES, *self.demography)
        return [n for n in self.columns if n not in others and not n.startswith((HEIGHT, SIZE))]

    @property
    def demography(self) -> list[str]:
        """The columns of the populations' sizes, splits and pulses, if they are inferred."""
        return [name for name in self.columns if name.startswith(tuple(KINDS))]

    def write(self, path: Path) -> None:
        values = np.stack(list(self.columns.values()), axis=-1)
        rows = (
            (chain, iteration, int(row < self.warmup_rows), *values[chain, row].tolist())
            for chain in range(len(values))
            for row, iteration in enumerate(self.iterations.tolist())
        )
        write_table(path, [*_INDEX, *self.columns], rows)

    @classmethod
    def read(cls, path: Path, shape: tuple[int, int] | None = None) -> Self:
        """``shape`` is the number of chains and of rows in each, if they are known."""
        with runfolder.reading(path):
            file = whole_text(path)
            names = file.readline().split()[len(_INDEX) :]
            table = np.loadtxt(file, ndmin=2).T
            chains, rows = shape or (int(table[0, -1]) + 1, -1)
            _, iterations, warmup, *values = table.reshape(len(table), chains, rows)
            columns = dict(zip(names, values, strict=True))
        return cls(iterations[0].astype(np.int64), int(warmup[0].sum()), columns)

"""Tables of numbers by contig, such as masks and maps, under whatever title they were saved."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from popgen_mcmc.errors import InputError
from popgen_mcmc.inputs.intervals import TRACK
from popgen_mcmc.inputs.names import heading
from popgen_mcmc.inputs.text import FilePath, Row, as_number, numbers, read_rows


@dataclass(frozen=True)
class Table:
    path: FilePath
    header: str  # the last line above the numbers, in lower case and without punctuation
    rows: list[Row]

    def column(self, index: int, meaning: str, *, blanks: bool = False) -> NDArray[np.float64]:
        values = np.array(numbers(self.path, self.rows, index, meaning))
        bad = (values < 0) | np.isinf(values) | (np.isnan(values) & (not blanks))
        self.refuse(bad, f"{meaning}, zero or more, is needed in column {index + 1}. Mend the line")
        return values

    def positions(self, index: int) -> NDArray[np.int64]:
        values = self.column(index, "a position")
        bad = (values != np.floor(values)) | (values >= TRACK - 2)
        self.refuse(bad, "positions must be whole numbers of bases. Convert them from other units")
        return values.astype(np.int64)

    def by_contig(self, index: int) -> dict[str, "Table"]:
        groups: dict[str, list[Row]] = {}
        for row in self.rows:
            groups.setdefault(row.cells[index], []).append(row)
        return {name: Table(self.path, self.header, rows) for name, rows in groups.items()}

    def refuse(self, bad: NDArray[np.bool_], problem: str) -> None:
        """Raise an error that shows the first of the rows that are ``bad``, if any is."""
        if bad.any():
            line, cells = self.rows[bad.argmax()]
            raise InputError(f"{self.path}, line {line} ({' '.join(cells)[:80]}): {problem}.")


def read_table(path: FilePath, *, least_columns: int) -> Table:
    """The rows from the first that holds numbers, without comments and repeated headers."""
    rows = read_rows(path)
    start = next((i for i, row in enumerate(rows) if _is_data(row.cells, least_columns)), len(rows))
    above = [row.cells for row in rows[:start]]
    body = [row for row in rows[start:] if not _is_remark(row.cells) and row.cells not in above]
    # A first row that is damaged must not pass for a title.
    if start and not _is_remark(above[-1]) and _looks_damaged(above[-1], body):
        body.insert(0, rows[start - 1])
    table = Table(path, " ".join(map(heading, above[-1])) if above else "", body)
    table.refuse(
        np.array([len(row.cells) < least_columns for row in body], bool),
        f"at least {least_columns} columns are needed. Mend the line, or copy the file again",
    )
    return table


def _is_remark(cells: list[str]) -> bool:
    return cells[0].startswith(("#", "track ", "browser ")) or cells[0] in ("track", "browser")


def _is_data(cells: list[str], least_columns: int) -> bool:
    count = sum(as_number(cell) is not None for cell in cells[:4])
    enough = len(cells) >= least_columns and count >= min(2, least_columns)
    return enough and not _is_remark(cells)


def _looks_damaged(cells: list[str], body: list[Row]) -> bool:
    if not body:
        return any(cell[:1].isdigit() for cell in cells[:3])
    starts_alike = cells[0] == body[0].cells[0]
    return starts_alike or (len(cells) == len(body[0].cells) and as_number(cells[-1]) is not None)

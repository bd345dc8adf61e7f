"""One self-contained page: the verdict in words, then warnings, tables and figures."""

import math
from base64 import b64encode
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from io import BytesIO
from numbers import Integral, Real
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from popgen_mcmc import __version__

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#8C8C8C", "#B8A800")
_WIDTH = 10.0  # inches, as are the margins
_LEFT, _RIGHT, _TOP, _BOTTOM, _ROW_GAP = 0.85, 0.15, 0.35, 0.55, 0.75


@dataclass(frozen=True)
class Table:
    """Cells are text, or numbers that the page rounds. None and NaN show as a dash."""

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    caption: str = ""


@dataclass(frozen=True)
class Plot:
    figure: Figure
    caption: str


@dataclass(frozen=True)
class Section:
    """A string among the parts is a paragraph."""

    title: str
    parts: Sequence[str | Table | Plot]


def new_figure(rows: int = 1, columns: int = 1, height: float = 3.2) -> tuple[Figure, Any]:
    """A figure as wide as the page, and its axes as [row, column]. ``height`` is inches a row.

    Margins are fixed and ticks are few, since layout engines and ticks dominate drawing time.
    """
    total = rows * height + (rows - 1) * _ROW_GAP + _TOP + _BOTTOM
    panel = (_WIDTH - _RIGHT) / columns - _LEFT
    figure = Figure(figsize=(_WIDTH, total), dpi=120)
    spacing = {
        "left": _LEFT / _WIDTH,
        "right": 1 - _RIGHT / _WIDTH,
        "bottom": _BOTTOM / total,
        "top": 1 - _TOP / total,
        "wspace": _LEFT / panel,
        "hspace": _ROW_GAP / height,
    }
    grid = figure.subplots(rows, columns, squeeze=False, gridspec_kw=spacing)
    for axes in grid.flat:
        axes.set_prop_cycle(color=COLOURS)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=9)
        axes.locator_params(nbins=5)
    return figure, grid


def parameter_table(summaries: Mapping[str, Mapping[str, Any]], caption: str = "") -> Table:
    """One row per quantity, from `mcmc.diagnostics.summarise`."""

    def rounded(value: float | None, form: str) -> str:
        return _cell(None) if value is None or math.isnan(value) else format(value, form)

    places = {"mean": "Mean", "median": "Median", "lower": "2.5%", "upper": "97.5%"}
    if not any("median" in row for row in summaries.values()):
        del places["median"]
    rows = [
        [
            name,
            *(row.get(key) for key in places),
            rounded(row.get("rhat"), ".3f"),
            rounded(row.get("ess"), ",.0f"),
            rounded(row.get("ess_tail"), ",.0f"),
            None if row.get("mcse") is None else float(f"{row['mcse']:.2g}"),
        ]
        for name, row in summaries.items()
    ]
    return Table(["", *places.values(), "R-hat", "ESS", "Tail ESS", "MCSE"], rows, caption)


def facts_table(facts: Mapping[str, Any], caption: str = "") -> Table:
    """Names and values, such as settings. Nested mappings are flattened and None is left out."""

    def flatten(prefix: str, mapping: Mapping[str, Any]) -> list[list[str]]:
        rows = []
        for key, value in mapping.items():
            name = prefix + str(key).replace("_", " ")
            if isinstance(value, Mapping):
                rows += flatten(f"{name}: ", value)
            elif value is not None:
                rows.append([name, _cell(value)])
        return rows

    return Table([], flatten("", facts), caption)


def render(
    title: str,
    *,
    converged: bool,
    verdict: str,
    reasons: Sequence[str] = (),
    warnings: Sequence[str] = (),
    sections: Sequence[Section] = (),
    subtitle: str = "",
) -> str:
    """The page's HTML. All text is escaped. ``verdict`` says what holds and what to do next."""
    environment = Environment(
        loader=PackageLoader("popgen_mcmc.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(cell=_cell, png=_png)
    environment.tests.update(table=lambda part: isinstance(part, Table))
    return environment.get_template("page.html").render(
        title=title,
        subtitle=subtitle,
        converged=converged,
        verdict=verdict,
        reasons=reasons,
        warnings=warnings,
        sections=sections,
        version=__version__,
    )


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{value:,}"
    if value is None or (isinstance(value, Real) and math.isnan(value)):
        return "\N{EN DASH}"
    if isinstance(value, Real):
        return f"{value:,.0f}" if 1e3 <= abs(float(value)) < 1e12 else f"{value:.4g}"
    if isinstance(value, list | tuple):
        return ", ".join(map(_cell, value))
    return str(value)


def _png(figure: Figure) -> str:
    image = BytesIO()
    figure.savefig(image, format="png", dpi="figure", pil_kwargs={"compress_level": 3})
    return b64encode(image.getvalue()).decode("ascii")

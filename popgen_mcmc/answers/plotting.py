"""What all plots share: colours, bands, legends, ticks, and the unit of time."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, LogLocator, NullLocator
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#8C8C8C", "#B8A800")
TIMES = "\N{MULTIPLICATION SIGN}"

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LONGEST_TICK = len("100,000")  # that a page's margin has room for
_LOG_FROM = 20  # the ratio of the highest value to the lowest
_STYLES = ("solid", "dashed", "dotted")
_MOST_DOTS = 5000
_LEGEND_COLUMNS = 5
_LEGEND_CHARACTERS = 85  # in a row
_ENTRY_CHARACTERS = 7  # that an entry's line and gaps take


class Clock(NamedTuple):
    """Plots and sentences are in years if a generation's length is known."""

    generation_time: float | None = None

    @property
    def scale(self) -> float:
        return self.generation_time or 1.0

    @property
    def unit(self) -> str:
        return "years" if self.generation_time else "generations"

    @property
    def ago(self) -> str:
        return f"{self.unit.capitalize()} ago"


GENERATIONS = Clock()


def axes_or_new(axes: Axes | None) -> Axes:
    if axes is None:
        from matplotlib import pyplot

        axes = styled(pyplot.subplots(figsize=(9, 3.5), layout="constrained")[1])
    return axes


def styled(axes: Axes) -> Axes:
    axes.set_prop_cycle(color=COLOURS)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def legend_label(name: str | None) -> str | None:
    """matplotlib leaves a label that begins with an underscore out of the legend."""
    return f" {name}" if name and name.startswith("_") else name


def add_legend(axes: Axes) -> None:
    """Above the axes, where it hides no data."""
    labels = axes.get_legend_handles_labels()[1]
    if not labels:
        return
    fitting = _LEGEND_CHARACTERS // (max(map(len, labels)) + _ENTRY_CHARACTERS)
    legend = axes.legend(
        frameon=False,
        fontsize=9,
        ncols=min(max(fitting, 1), _LEGEND_COLUMNS),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        borderaxespad=0.1,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def draw_band(
    axes: Axes,
    edges: ArrayLike,
    band: Mapping[str, ArrayLike],
    label: str | None = None,
) -> None:
    """Draw `mean`, `lower` and `upper` as steps between ``edges``, in the axes' next colour."""
    x = np.repeat(edges, 2)[1:-1]
    mean, lower, upper = (np.repeat(band[key], 2) for key in ("mean", "lower", "upper"))
    style = _STYLES[len(axes.lines) // len(COLOURS) % len(_STYLES)]  # once the colours repeat
    (line,) = axes.plot(x, mean, linestyle=style, linewidth=1.1, label=legend_label(label))
    axes.fill_between(x, lower, upper, color=line.get_color(), alpha=0.25, linewidth=0)


def draw_dots(axes: Axes, x: ArrayLike, y: ArrayLike, label: str | None = None) -> ColorType:
    """Returns their colour. Very many become one image, which keeps an SVG or a PDF small."""
    is_crowded = np.size(x) > _MOST_DOTS
    size = 1 if is_crowded else 3
    (dots,) = axes.plot(x, y, ".", ms=size, label=legend_label(label), rasterized=is_crowded)
    return dots.get_color()


def scale_to_lines(axes: Axes) -> None:
    """A log y axis if the lines on it span decades, and else a linear one from 0."""
    low, high = _range_of_lines(axes)
    if high > _LOG_FROM * low or axes.get_yscale() == "log":
        log_scale_to_lines(axes)
        return
    axes.autoscale(axis="y")
    axes.set_ylim(bottom=0)
    plain_ticks(axes.yaxis)


def log_scale_to_lines(axes: Axes) -> None:
    """Their bands may reach 0 or infinity, and so do not set the limits."""
    low, high = _range_of_lines(axes)
    axes.set_ylim(low / 3, high * 3)
    axes.set_yscale("log")
    plain_ticks(axes.yaxis)


def _range_of_lines(axes: Axes) -> tuple[float, float]:
    drawn = np.concatenate([np.asarray(line.get_ydata(), float) for line in axes.lines])
    positive = drawn[np.isfinite(drawn) & (drawn > 0)]
    return (positive.min(), positive.max()) if len(positive) else (1, 1)


def plain_ticks(*axes: Axis) -> None:
    """Few and short ticks. The usual ones of a log axis load a formula parser, and are slow."""
    for axis in axes:
        if axis.get_scale() == "log":
            low, high = axis.get_view_interval()
            axis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5)))
            axis.set_minor_locator(NullLocator())
        axis.set_major_formatter(_ShortNumbers())


class _ShortNumbers(Formatter):
    """Plain numbers, or powers of ten for all ticks if one in view would be too long."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        plain = f"{float(f'{x:.10g}'):,.12f}".rstrip("0").rstrip(".")
        return self.fix_minus(plain)

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        assert isinstance(self.axis, Axis)
        low, high = sorted(self.axis.get_view_interval())
        if all(len(self(x)) <= _LONGEST_TICK for x in values if low <= x <= high):
            return list(map(self, values))
        return [self.fix_minus(_as_power(x)) for x in values]


def _as_power(x: float) -> str:
    if not x:
        return "0"
    digits, _, exponent = f"{x:.6e}".partition("e")
    power = "10" + str(int(exponent)).translate(_RAISED)
    return power if float(digits) == 1 else f"{float(digits):g}{TIMES}{power}"


def draw_history(
    axes: Axes,
    band: Mapping[str, ArrayLike],
    informed: tuple[float, float] | None = None,
    clock: Clock = GENERATIONS,
) -> None:
    """Draw the columns of history.tsv on log axes, greying the times outside ``informed``."""
    median, lower, upper = (np.asarray(band[key]) for key in ("median", "lower", "upper"))
    starts = clock.scale * np.asarray(band["generation"], dtype=float)
    first, last = (starts[1] / 2, starts[-1] * 1.5) if len(starts) > 1 else (10.0, 1e6)
    edges = np.r_[first, starts[1:], last]
    axes.set(xscale="log", yscale="log", xlim=(first, last))
    axes.set(xlabel=clock.ago, ylabel="Diploid effective size")
    blue = COLOURS[0]
    # A history that was given has no band, and needs no legend.
    wide, middle = ("95% band", "Median") if (lower < upper).any() else (None, None)
    axes.stairs(upper, edges, baseline=lower, fill=True, color=blue, alpha=0.25, label=wide)
    axes.stairs(median, edges, baseline=None, color=blue, linewidth=1.8, label=middle)
    if informed is not None:
        young, old = np.multiply(clock.scale, informed)
        axes.axvspan(first, young, color="black", alpha=0.08, lw=0, label="Mostly prior")
        axes.axvspan(old, last, color="black", alpha=0.08, lw=0)
    axes.set_ylim(lower.min() / 1.5, upper.max() * 1.5)
    plain_ticks(axes.xaxis, axes.yaxis)
    add_legend(axes)

"""The report of a run of the MCMC library."""

from pathlib import Path

import numpy as np

from popgen_mcmc.mcmc.diagnostics import Targets, running_mean
from popgen_mcmc.mcmc.result import Result
from popgen_mcmc.report.chains import chains_plot
from popgen_mcmc.report.page import Plot, Section, facts_table, new_figure, parameter_table, render
from popgen_mcmc.runfolder import write_text

_MOST_PLOTTED = 6


def write_mcmc_report(result: Result, path: str | Path, *, title: str = "MCMC run") -> None:
    """Write one HTML page on a result of `mcmc.sample`: verdict, estimates and convergence."""
    summary = result.summary
    worst = sorted(summary, key=lambda name: np.nan_to_num(summary[name]["ess"]))[:_MOST_PLOTTED]
    traces = {name: result.trace[..., i] for i, name in enumerate(summary) if name in worst}
    verdict = "The chains converged."
    if not result.converged:
        verdict = (
            "The chains did not converge, so do not rely on these estimates. Run them for longer; "
            "if they sit in different modes, use tempering; if HMC diverged, raise its acceptance."
        )
    tuning = {
        "acceptance": result.acceptance.mean(axis=0).tolist(),
        "swap rates": result.swap_rates.mean(axis=0).tolist() or None,
        "warm-up": result.warmup,
        "draws per chain": result.draws.shape[1],
    }
    words = f"The targets are {Targets()}."
    if len(traces) < len(summary):
        words += f" The plots show the {len(traces)} coordinates with the least ESS."
    plots = [chains_plot(traces, result.warmup), _running_means(result, list(traces))]
    page = render(
        title,
        converged=result.converged,
        verdict=verdict,
        reasons=result.reasons,
        sections=[
            Section("Estimates", [parameter_table(summary)]),
            Section("Convergence", [words, *plots, facts_table(tuning)]),
        ],
    )
    write_text(Path(path), page)


def _running_means(result: Result, names: list[str]) -> Plot:
    columns = min(3, len(names))
    figure, grid = new_figure(-(-len(names) // columns), columns, height=1.5)
    length = result.draws.shape[1]
    shown = np.unique(np.linspace(length // 50, length - 1, 300).astype(int))
    for axes, name in zip(grid.flat, names, strict=False):
        axes.plot(shown, running_mean(result[name])[:, shown].T, linewidth=1)
        axes.set_title(name, fontsize=10, parse_math=False)
    for axes in grid.flat[len(names) :]:
        axes.set_visible(False)
    return Plot(figure, "Each chain's running mean after warm-up. They should come together.")

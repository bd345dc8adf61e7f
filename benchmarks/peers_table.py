"""The race's table, and its plot of CRPS against CPU time."""

import json
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from popgen_mcmc.runfolder import atomic, write_text

_FORMATS = {
    "cases": "d",
    "cpu": ".1f",
    "wall": ".1f",
    "mb": ".0f",
    "draws": ".0f",
    "crps": ".3f",
    "brier": ".3f",
    "cover90": ".2f",
    "bias": "+.3f",
    "trees": ".2f",
    "cpu/peer": ".3f",
    "crps/peer": ".3f",
    "brier/peer": ".3f",
}
_RATIOS = {"cpu/peer": "cpu", "crps/peer": "crps", "brier/peer": "brier"}


def write_results(out: Path, peer: str) -> str:
    """Write results.md, .tsv and .png from every result in ``out``, and return the table."""
    rows = [json.loads(path.read_text()) for path in sorted(out.glob("results/*/*.json"))]
    if not rows:
        return "No results yet."
    results = pd.DataFrame(rows).sort_values(["case", "family", "cpu"])
    of_peer = results[results["program"] == peer].set_index("case")
    by_case = results.assign(
        **{ratio: results[c] / results["case"].map(of_peer[c]) for ratio, c in _RATIOS.items()}
    )
    text = (
        f"{_markdown(by_case, ['case', 'program'])}\n"
        f"Means over each program's cases:\n\n{_markdown(_means(results, of_peer), ['program'])}\n"
        f"`cpu` and `wall` are the whole process's seconds. Ratios are to {peer}, case for case.\n"
    )
    write_text(out / "results.md", text)
    write_text(out / "results.tsv", by_case.to_csv(sep="\t", index=False))
    with atomic(out / "results.png") as partial:
        _plot(results).savefig(partial, format="png", dpi=120)
    return text


def _means(results: pd.DataFrame, of_peer: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for program, own in results.groupby("program"):
        means = own.mean(numeric_only=True)
        same_cases = of_peer.reindex(own["case"]).mean(numeric_only=True, skipna=False)
        ratios = {ratio: (means / same_cases)[c] for ratio, c in _RATIOS.items()}
        rows.append({**means, **ratios, "program": program, "cases": len(own)})
    return pd.DataFrame(rows)


def _markdown(table: pd.DataFrame, labels: list[str]) -> str:
    figures = [name for name in _FORMATS if name in table]
    lines = [labels + figures, ["---"] * len(labels) + ["--:"] * len(figures)]
    for row in table.to_dict("records"):
        numbers = ["" if pd.isna(row[c]) else format(row[c], _FORMATS[c]) for c in figures]
        lines.append([row[label] for label in labels] + numbers)
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _plot(results: pd.DataFrame) -> Figure:
    cases = results.groupby("case")
    columns = min(len(cases), 4)
    rows = -(-len(cases) // columns)
    figure = Figure(figsize=(3.2 * max(columns, 2), 2.8 * rows + 0.5), layout="constrained")
    colours = {family: f"C{i}" for i, family in enumerate(sorted(set(results["family"])))}
    lines = {}
    for place, (case, of_case) in enumerate(cases, 1):
        axes = figure.add_subplot(rows, columns, place, title=case, xscale="log")
        axes.tick_params(axis="x", which="minor", labelbottom=False)
        axes.set(xlabel="CPU seconds, whole process", ylabel="CRPS")
        for family, own in of_case.groupby("family"):
            (lines[family],) = axes.plot(own["cpu"], own["crps"], "o-", color=colours[family])
    figure.legend(lines.values(), lines.keys(), loc="outside lower center", ncols=4)
    return figure

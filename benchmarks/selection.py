"""Calibration, power and error of `selection` on simulated sweeps and neutral alleles.

    python -m benchmarks.selection --out DIR [--clues PATH/inference.py]

`--clues` adds CLUES2's estimates. Whatever DIR already holds is kept, so the command may be stopped
and repeated.
"""

import argparse
import json
import resource
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import popgen_mcmc
from benchmarks.cases import MUTATION_RATE, NE
from benchmarks.selection_cases import write_allele
from popgen_mcmc.selection.site import at_site

KINDS = {"s0.02": 0.02, "s0.005": 0.005, "s0": 0.0, "bottleneck": 0.0}


def prepare(folder: Path, kind: str, seed: int) -> None:
    if (folder / "arg" / "summary.json").exists():
        return
    if kind == "bottleneck":
        write_allele(folder, KINDS[kind], "bottleneck", seed)
        effort = {"chains": 1, "draws": 40}
    else:
        write_allele(folder, KINDS[kind], "constant", seed)
        effort = {"chains": 2, "draws": 100, "ne": NE}
    rates = {"mutation_rate": MUTATION_RATE, "recombination_rate": MUTATION_RATE, "hotspots": False}
    fixed = {"ancestral": "ref", "max_sweeps": 250, "quiet": True, "seed": seed}
    popgen_mcmc.sample_arg(folder / "data.vcf", out=folder / "arg", **rates, **effort, **fixed)


def ours(folder: Path, case: dict, sweeps: int | None) -> dict:
    shutil.rmtree(folder / "selection", ignore_errors=True)  # A resumed run would seem quick.
    began, given = time.process_time(), {"quiet": True, "overwrite": True}
    site = f"1:{case['position']}:{case['allele']}"
    summary = popgen_mcmc.infer_selection(
        folder / "arg", out=folder / "selection", site=site, max_sweeps=sweeps, **given
    )
    row = {"seconds": time.process_time() - began, "converged": summary["converged"]}
    row |= {
        "sweeps": summary["sites"][0]["sweeps"],
        "sides_apart": sides_apart(folder / "selection"),
    }
    for name in ("s", "age"):
        estimate = summary["parameters"][name]
        row[f"{name}_held"] = estimate["lower"] <= case[name] <= estimate["upper"]
        row |= {f"{name}_{key}": estimate[key] for key in ("median", "lower", "upper", "ess")}
    if case["s"] == max(KINDS.values()):
        popgen_mcmc.infer_selection(folder / "arg", out=folder / "scan", **given)
        scan = pd.read_csv(folder / "scan" / "scan.tsv", sep="\t", index_col="position")
        row["top_share"] = float(scan.loc[case["position"], "top_share"])
    found = popgen_mcmc.load_run(folder / "selection").sites.iloc[0]
    return row | {name: float(found[name]) for name in ("log10_bayes_factor", "at_least")}


def sides_apart(folder: Path) -> float:
    """The mean log age in chains that began old, less that of the others, in posterior sds."""
    logs = np.log(popgen_mcmc.load_run(folder).posterior["age"])
    return float((logs[1::2].mean() - logs[::2].mean()) / logs.std())


def clues(folder: Path, case: dict, program: Path, cutoff: int, every: int) -> dict:
    """CLUES2's estimate, from evenly spaced draws in which the allele arose once."""
    lines, shares = [], []
    for ts in popgen_mcmc.load_run(folder / "arg").draws()[::every]:
        site, tree = at_site(ts, case["position"])
        if tree and site.mutations[0].derived_state == case["allele"]:
            derived = tree.of_carriers | (tree.times == tree.stem_top)
            lines += [",".join(map(str, np.sort(tree.times[part]))) for part in (derived, ~derived)]
            shares.append(derived.sum() / ts.num_samples)
    (folder / "times.txt").write_text("\n".join(lines) + "\n")
    flags = {"times": folder / "times.txt", "out": folder / "clues", "N": 2 * NE}
    flags |= {"popFreq": np.median(shares), "tCutoff": cutoff}
    words = [f"--{name}={value}" for name, value in flags.items()]
    began = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
    subprocess.run([sys.executable, program, *words, "--noAlleleTraj"], check=True)
    return {
        "clues": pd.read_csv(folder / "clues_inference.txt", sep="\t")["SelectionMLE1"][0],
        "clues_seconds": resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - began,
    }


def describe(rows: pd.DataFrame) -> pd.Series:
    ratios, errors = rows["age_median"] / rows["age"], rows["s_median"] - rows["s"]
    figures = {
        "replicates": len(rows),
        "s held": rows["s_held"].sum(),
        "age held": rows["age_held"].sum(),
        "median age over truth": ratios.median(),
        "age within 1.5": ratios.between(1 / 1.5, 1.5).sum(),
        "0 excluded": (rows["s_lower"] * rows["s_upper"] > 0).sum(),
        "mean estimate of s": rows["s_median"].mean(),
        "error of s": np.sqrt(np.mean(errors**2)),
        "median log10 Bayes factor": rows["log10_bayes_factor"].median(),
        "factors that are lower bounds": rows["at_least"].sum(),
        "converged": rows["converged"].sum(),
        "converged in 5 CPU minutes": (rows["converged"] & (rows["seconds"] <= 300)).sum(),
        "old starts less young, mean sds": rows["sides_apart"].mean(),
        "the same at most": rows["sides_apart"].abs().max(),
        "median ESS of s": rows["s_ess"].median(),
        "median CPU s": rows["seconds"].median(),
        "in the scan's top 5%": np.sum(rows.get("top_share", np.nan) <= 0.05),
    }
    if "clues" in rows:
        both = rows["clues"].notna()
        figures |= {
            "replicates with CLUES2": both.sum(),
            "CLUES2's mean estimate": rows["clues"].mean(),
            "our error there": np.sqrt(np.mean(errors[both] ** 2)),
            "CLUES2's error": np.sqrt(np.mean((rows["clues"] - rows["s"])[both] ** 2)),
            "CLUES2's CPU s": rows["clues_seconds"].mean(),
        }
    return pd.Series(figures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--clues", type=Path)
    parser.add_argument("--cutoff", type=int, default=1000, help="CLUES2's tCutoff")
    parser.add_argument("--every", type=int, default=5, help="CLUES2 gets one draw in so many")
    parser.add_argument("--kinds", nargs="*", choices=KINDS, default=list(KINDS))
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--max-sweeps", type=int)
    args = parser.parse_args()
    for seed in range(args.first_seed, args.first_seed + args.replicates):
        for kind in args.kinds:
            folder = args.out / f"{kind}-{seed}"
            prepare(folder, kind, seed)
            case, path = json.loads((folder / "case.json").read_text()), folder / "row.json"
            row = json.loads(path.read_text()) if path.exists() else {"kind": kind, **case}
            if "s_median" not in row:
                row |= ours(folder, case, args.max_sweeps)
            if args.clues and "clues" not in row and kind != "bottleneck":
                row |= clues(folder, case, args.clues, args.cutoff, args.every)
            path.write_text(json.dumps(row))
    table = pd.DataFrame([json.loads(path.read_text()) for path in args.out.glob("*/row.json")])
    print(table.groupby("kind").apply(describe).T.to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()

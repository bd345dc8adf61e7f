"""plan.json: all that a window's job needs to know of the run."""

import json
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from popgen_mcmc import runfolder
from popgen_mcmc.arg.model import ERROR_RATE, Model
from popgen_mcmc.inputs.demography import Demography
from popgen_mcmc.inputs.size_history import SizeHistory
from popgen_mcmc.runs.planning import choices, costs, piloting
from popgen_mcmc.runs.planning.windows import Span, Window
from popgen_mcmc.runs.policy import Effort

PLAN = "plan.json"
_SHORT_EVENTS = 600  # With fewer, threads would often wait for their turn in Python.
_WINDOWS_PER_WORKER = 3  # at least, to pay for its start


def is_short(window: Window) -> bool:
    return window.events < _SHORT_EVENTS


@dataclass(frozen=True)
class Plan:
    windows: list[Window]
    gaps: list[Span]
    model: Model
    effort: Effort
    seed: int
    haplotypes: int
    extends_pilot: bool = True

    @property
    def events(self) -> float:
        return sum(window.events for window in self.windows)

    def content(self) -> dict[str, Any]:
        history = {name: values.tolist() for name, values in asdict(self.model.history).items()}
        lists = {"history": history, "inferred_nuisance": self.model.inferred_nuisance}
        events = self.events
        return {
            "windows": [asdict(window) | self._needs(window, events) for window in self.windows],
            "gaps": [asdict(gap) for gap in self.gaps],
            "finish": self._finish_needs(),
            "model": json.loads(json.dumps(asdict(self.model) | lists)),  # as it is read back
            "effort": asdict(self.effort),
            "seed": self.seed,
            "haplotypes": self.haplotypes,
            "extends_pilot": self.extends_pilot,
        }

    @property
    def fit_seconds(self) -> float:
        return costs.fit_seconds(self.events) if self.model.demography else 0.0

    def _finish_needs(self) -> dict[str, int]:
        needs = costs.finish_needs(self.events, self.haplotypes, self.effort, len(self.windows))
        return needs | {"runtime_minutes": needs["runtime_minutes"] + int(self.fit_seconds / 15)}

    def _needs(self, window: Window, events: float) -> dict[str, int]:
        effort = self.effort
        if effort.max_seconds:
            effort = replace(effort, max_seconds=effort.max_seconds * window.events / events)
        slower = costs.slowdown(self.model.demography)
        return costs.window_needs(window.events, self.haplotypes, effort, slower=slower)

    def write(self, folder: Path) -> None:
        """An unchanged plan keeps its time stamp, by which Snakemake judges the windows."""
        path, content = folder / PLAN, self.content()
        if not path.exists() or content != _stored(path):
            runfolder.write_json(path, content)

    @classmethod
    def read(cls, folder: Path) -> Self:
        with runfolder.reading(folder / PLAN):
            return cls._from_content(_stored(folder / PLAN))

    @classmethod
    def _from_content(cls, content: dict[str, Any]) -> Self:
        history = {name: np.array(v, float) for name, v in content["model"]["history"].items()}
        model = Model(**content["model"] | {"history": SizeHistory(**history)})
        if demography := content["model"]["demography"]:
            model = replace(model, demography=Demography.from_content(demography))
        return cls(
            [Window(**{f.name: row[f.name] for f in fields(Window)}) for row in content["windows"]],
            [Span(**gap) for gap in content["gaps"]],
            replace(model, inferred_nuisance=tuple(model.inferred_nuisance)),
            Effort(**content["effort"]),
            content["seed"],
            content["haplotypes"],
            content["extends_pilot"],
        )

    def describe(self, threads: int) -> str:
        """The windows and gaps as a table, and the estimates for the whole run."""
        content = self.content()
        columns = ("index", "contig", "left", "right", "sites", "memory_mb", "disk_mb")
        gaps = [{"index": "gap", **gap} for gap in content["gaps"]]
        rows = [[str(row.get(c, "")) for c in columns] for row in content["windows"] + gaps]
        disk = sum(window["disk_mb"] for window in content["windows"])
        totals = (
            f"Windows: {len(self.windows)}. Gaps: {len(self.gaps)}. With --threads {threads}, "
            f"expect roughly {self._times_in_words(threads)}, and up to "
            f"{self.memory_mb(threads):,} MB of memory and {disk:,} MB of disk."
        )
        return "\n".join([*("\t".join(row).rstrip() for row in [columns, *rows]), totals])

    def _times_in_words(self, threads: int) -> str:
        if self.effort.max_seconds:
            return f"{self.effort.max_seconds / 60:,.1f} minutes"
        trees = self._minutes(self.effort.for_trees, threads)
        converged = self._minutes(replace(self.effort, until="converged"), threads)
        return f"{trees:,.1f} minutes until the trees are ready and {converged:,.1f} to converge"

    def _minutes(self, effort: Effort, threads: int) -> float:
        sampling = costs.typical_seconds(self.events, self.haplotypes, effort)
        if piloting.is_needed(self.model, len(self.windows)):
            of_pilot = piloting.effort_of(self.model, effort)
            events = min(self.events, piloting.most_events(self.model))
            sampling += costs.typical_seconds(events, self.haplotypes, of_pilot)
        sampling *= costs.slowdown(self.model.demography)
        busy = min(threads, effort.chains * len(self.windows))
        finishing = costs.finish_seconds(self.events, effort.draws)
        return (sampling / busy + finishing + costs.WINDOW_SECONDS * len(self.windows)) / 60

    def lanes(self, threads: int) -> int:
        """How many windows are sampled at once. One more fills the waits of the others."""
        spare = threads > 1 and not self.effort.max_seconds
        return min(len(self.windows), -(-threads // self.effort.chains) + spare)

    def workers(self, windows: list[Window], threads: int) -> int:
        """How many processes sample the short ones among ``windows``, if more than this one pay."""
        count = min(threads, sum(map(is_short, windows)) // _WINDOWS_PER_WORKER)
        return count if count > 1 and not self.effort.max_seconds else 0

    def memory_mb(self, threads: int) -> int:
        largest = max(window.events for window in self.windows) * self.lanes(threads)
        own = costs.window_needs(largest, self.haplotypes, self.effort, threads)["memory_mb"]
        return own + self.workers(self.windows, threads) * costs.WORKER_MB

    def check_memory(self, needed_mb: int, windows: list[Window], threads: int) -> None:
        """Refuse to sample ``windows`` unless ``needed_mb`` and the threads' workspaces fit."""
        costs.check_memory(needed_mb)
        if self.model.method == "sgpr":
            largest = max(window.events for window in windows)
            busy = min(threads, self.effort.chains * len(windows))
            costs.check_workspaces(needed_mb, largest, self.haplotypes, busy)


def _stored(path: Path) -> dict[str, Any]:
    """A plan's content, in the present form."""
    content = runfolder.read_json(path, "windows", "model", "effort")
    version = content.pop("format_version")
    if version < 2:
        rate = content["model"].pop("error_rate")
        nuisance = {ERROR_RATE: rate} if rate else {}
        content["model"] |= {"nuisance": nuisance, "inferred_nuisance": [], "revision": 1}
    if version < 3:
        made = choices.of_revision(content["model"].pop("revision"))
        content["model"] |= made.of_model()
        content["model"] |= {"demography": None, "infer_demography": False}
        content["extends_pilot"] = made.extends_pilot
    return content

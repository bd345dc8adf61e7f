"""The workflow's configuration: named runs, and the jobs that each of them asks for."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, TypeAdapter, field_validator

from popgen_mcmc.errors import InputError, suggestion
from popgen_mcmc.options.answers import AnswersOptions
from popgen_mcmc.options.arg import ArgOptions, is_tree
from popgen_mcmc.options.base import JobOptions, Options
from popgen_mcmc.options.flags import takes_several
from popgen_mcmc.options.genotypes import GenotypeOptions
from popgen_mcmc.options.history import HistoryOptions
from popgen_mcmc.options.selection import SelectionOptions
from popgen_mcmc.options.simulate import SimulateOptions
from popgen_mcmc.options.theta import ThetaOptions

CONFIG_VERSION = 1
RUN_NAME = r"[A-Za-z0-9][A-Za-z0-9_.+-]*"
JOBS: dict[str, type[JobOptions]] = {
    "simulate": SimulateOptions,
    "theta": ThetaOptions,
    "history": HistoryOptions,
    "arg": ArgOptions,
    "selection": SelectionOptions,
    "answers": AnswersOptions,
}
READERS_OF_ARG = ("selection", "answers")
# Options that mean the same to every job that has them, and so may stand at the top of a run.
SHARED = (
    *GenotypeOptions.model_fields,
    "mutation_rate",
    "recombination_rate",
    "generation_time",
    "seed",
    "threads",
)
_FILE_LISTS = {"input"} | {
    name for name, each in GenotypeOptions.model_fields.items() if takes_several(each)
}
_WORKFLOWS_OWN = ("out", "overwrite", "quiet", "dry_run")
_DEFAULT_THREADS = {"simulate": 1, "theta": 1, "history": 4, "arg": 4, "selection": 4, "answers": 1}


def _section(value: Any) -> dict[str, Any] | bool:
    """A heading with nothing under it asks for the job with its defaults."""
    if isinstance(value, dict):
        return value
    return value is None or TypeAdapter(bool).validate_python(value)


Section = Annotated[dict[str, Any] | bool, BeforeValidator(_section)]


class WorkflowOptions(Options):
    version: int = Field(ge=1, description="The version of this format: write `version: 1`.")
    out: Path = Field(Path("results"), description="The folder that gets a folder for each run.")
    retries: int = Field(2, ge=0, le=5, description="Further tries for a failed ARG window.")
    max_job_minutes: int = Field(
        1440,
        ge=1,
        description="The most run time that a job asks of a cluster. "
        "An ARG window that needs more goes on in further jobs.",
    )
    overwrite: bool = Field(False, description="Let a changed run replace its earlier results.")
    runs: dict[str, Any] = Field(min_length=1, description="Each run's settings, under its name.")

    @field_validator("version")
    @classmethod
    def _known(cls, version: int) -> int:
        if version > CONFIG_VERSION:
            raise ValueError("upgrade popgen-mcmc to read this configuration")
        return version


class RunOptions(Options):
    input: Path | list[Path] | None = Field(
        None, description="The genotypes or the spectrum to analyse, or a list of VCFs."
    )
    replicates: int = Field(1, ge=1, description="Repeats of the run, with consecutive seeds.")
    simulate: Section = Field(False, description="Options of simulate, in place of an input.")
    theta: Section = Field(True, description="Options of theta, or true or false.")
    history: Section = Field(
        False,
        description="Options of history, or true or false. "
        "A file with a size history belongs under arg.",
    )
    arg: Section = Field(True, description="Options of arg, or true or false.")
    selection: Section = Field(
        False, description="Options of selection, or true for a scan. It reads the arg run."
    )
    answers: Section = Field(
        False, description="Options of answers, or true for the arg run's tables and figures."
    )
    history_from: str | None = Field(
        None, description="Another run, whose size history this run's arg takes."
    )


@dataclass(frozen=True)
class JobCall:
    """One job of one replicate. Values are text or switches, as on the command line."""

    options: dict[str, str | bool]
    files: dict[str, str | list[str]]  # the user's files by option; the job's input is "source"
    products: dict[str, str]  # likewise, files that earlier jobs write in the replicate's folder
    threads: int
    borrowed: dict[str, str] = field(default_factory=dict)  # likewise, other runs' files in `out`


Tasks = dict[tuple[str, int, str], JobCall]  # by run, replicate and job


@dataclass(frozen=True)
class Configuration:
    out: Path
    retries: int
    max_job_minutes: int
    overwrite: bool
    tasks: Tasks

    @classmethod
    def parse(cls, given: Mapping[Any, Any]) -> "Configuration":
        """Check every job of every run against its option model, or raise an `InputError`."""
        top = WorkflowOptions.parse(_without_nulls(_tidy(given)))
        tasks: Tasks = {}
        for name, run in top.runs.items():
            with _place(f"run {name!r}"):
                if not re.fullmatch(RUN_NAME, name):
                    raise InputError("A run's name is a folder's: use letters, digits and _ . + -")
                tasks |= {(name, *key): task for key, task in _tasks(run)}
        for name in top.runs:
            with _place(f"run {name!r}"):
                tasks |= _with_borrowed_history(name, top.runs, tasks)
        return cls(Path(_path(top.out)), top.retries, top.max_job_minutes, top.overwrite, tasks)


def configurable(job: str) -> list[str]:
    return [name for name in JOBS[job].model_fields if name not in _WORKFLOWS_OWN]


@contextmanager
def _place(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        joint = ", " if str(error).startswith("under ") else ": "
        raise InputError(f"{name}{joint}{error}") from None


def _tidy(given: Any) -> dict[str, Any]:
    """Spell keys as options are spelt, and make numbers text: YAML's idea of them is unreliable."""
    if not isinstance(given, Mapping):
        raise InputError(f"Expected lines of the form `key: value`, but found {given!r}.")
    tidy: dict[str, Any] = {}
    for key, value in given.items():
        name = re.sub(r"[-\s]", "_", str(key).strip().lower())
        if name in tidy:
            raise InputError(f"{name} is given twice. Remove one.")
        if isinstance(value, Mapping):
            tidy[name] = {str(inner): each for inner, each in value.items()}
        elif isinstance(value, list | tuple) and name in _FILE_LISTS:
            if not value:
                raise InputError(f"{name} is an empty list. Name a file, or remove it.")
            tidy[name] = [_text(each) for each in value]
        else:
            tidy[name] = value if value is None or isinstance(value, bool) else _text(value)
    return tidy


def _tasks(given: Any) -> Iterator[tuple[tuple[int, str], JobCall]]:
    run, shared = _parse_run(_tidy(given))
    sections = {job: getattr(run, job) for job in JOBS if getattr(run, job) is not False}
    products: dict[str, str] = {}
    for job, section in sections.items():
        with _place(f"under {job}"):
            options = _job_options(job, shared, {} if section is True else _tidy(section))
            checked = JOBS[job].parse({"out": ".", **options})
        files = _files(checked) | ({"source": _paths(run.input)} if run.input else {})
        if job in READERS_OF_ARG:
            files, products = {}, {"source": "arg/summary.json"}
        own = _plain(checked, {*files, "out", "threads"})
        needed = _needed(job, options, products)
        threads = checked.threads if "threads" in options else _DEFAULT_THREADS[job]
        for replicate in range(1, run.replicates + 1):
            seed = str(checked.seed + replicate - 1)
            yield (replicate, job), JobCall(own | {"seed": seed}, files, needed, threads)
        if isinstance(checked, SimulateOptions):
            shared = {"ancestral": "ref", "mutation_rate": str(checked.mutation_rate)} | shared
            products |= {"source": "simulate/data.vcf", "truth": "simulate/truth.trees"}
            products |= {"sample_sheet": "simulate/samples.tsv"} if checked.demes else {}
        if job == "history":
            products["history"] = "history/history.tsv"


def _with_borrowed_history(name: str, runs: Mapping[str, Any], tasks: Tasks) -> Tasks:
    """The run's `arg` jobs, if it has `history_from`. A lender of one replicate serves all."""
    run = _parse_run(_tidy(runs[name]))[0]
    lender = run.history_from
    if lender is None:
        return {}
    others = [other for other in runs if other != name]
    if lender not in others:
        raise InputError(
            f"history_from names no other run: {lender!r}.{suggestion(lender, others)}"
        )
    if run.arg is False or _sets_the_size(tasks[name, 1, "arg"]):
        raise InputError(
            "history_from is for an arg with no ne, history or demography. Remove one."
        )
    source = _parse_run(_tidy(runs[lender]))[0]
    job = "arg" if source.history is False else "history"
    if job == "arg" and (
        source.arg is False or source.history_from or _sets_the_size(tasks[lender, 1, "arg"])
    ):
        raise InputError(f"The run {lender!r} infers no history. Give it `history: true`.")
    if 1 < source.replicates < run.replicates:
        raise InputError(f"The run {lender!r} needs one replicate, or as many as this run.")
    changed = {}
    for replicate in range(1, run.replicates + 1):
        task = tasks[name, replicate, "arg"]
        products = {option: path for option, path in task.products.items() if option != "history"}
        path = f"{lender}/rep{min(replicate, source.replicates)}/{job}/history.tsv"
        changed[name, replicate, "arg"] = replace(
            task, products=products, borrowed={"history": path}
        )
    return changed


def _sets_the_size(arg: JobCall) -> bool:
    return bool({"ne", "history", "demography"} & {*arg.options, *arg.files})


def _parse_run(given: dict[str, Any]) -> tuple[RunOptions, dict[str, Any]]:
    for name in given:
        homes = [job for job in JOBS if name in configurable(job)]
        if name not in (*RunOptions.model_fields, *SHARED):
            if homes:
                raise InputError(f"The option {name} belongs under {' or '.join(homes)}.")
            known = [*RunOptions.model_fields, *(n for job in JOBS for n in configurable(job))]
            raise InputError(f"There is no option {name!r}.{suggestion(name, known)}")
    run = RunOptions.parse({name: value for name, value in given.items() if name not in SHARED})
    if (run.input is None) == (run.simulate is False):
        raise InputError("Give either `input: FILE` or a `simulate:` section.")
    if all(getattr(run, job) is False for job in JOBS):
        raise InputError("Every job is switched off. Switch one on, or remove the run.")
    for job in READERS_OF_ARG:
        if getattr(run, job) is not False and run.arg is False:
            raise InputError(f"{job} reads the draws of arg. Switch arg on, or {job} off.")
    return run, {name: given[name] for name in SHARED if name in given}


def _job_options(job: str, shared: dict[str, Any], section: dict[str, Any]) -> dict[str, Any]:
    """A section overrides the run's shared options, and `null` takes one away."""
    for name in _WORKFLOWS_OWN:
        if name in section:
            raise InputError(f"The workflow sets {name} itself. Remove it.")
    options = {name: value for name, value in shared.items() if name in JOBS[job].model_fields}
    if job in READERS_OF_ARG:  # They read what arg made of the region, or of its own.
        options.pop("region", None)
    return _without_nulls(options | section)


def _without_nulls(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _plain(options: JobOptions, leave_out: set[str]) -> dict[str, str | bool]:
    """One spelling for each value, so that rewriting 1e-8 as 1.0e-8 does not rerun a job."""
    values = options.model_dump(exclude=leave_out, exclude_defaults=True)
    return {name: each if isinstance(each, bool) else _text(each) for name, each in values.items()}


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        return ",".join(f"{key}={each}" for key, each in value.items())
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _files(options: JobOptions) -> dict[str, str | list[str]]:
    return {
        name: _paths(value)
        for name, value in options
        if name != "out"
        and (
            isinstance(value, Path)
            or (name in _FILE_LISTS and isinstance(value, list))
            or (name == "samples" and _names_a_file(value))
            or (name == "demography" and value is not None and not is_tree(value))
        )
    }


def _paths(given: str | Path | list[Path]) -> str | list[str]:
    paths = list(map(_path, given)) if isinstance(given, list) else [_path(given)]
    return paths if len(paths) > 1 else paths[0]


def _path(given: str | Path) -> str:
    if re.search("[{}<>]", str(given)):
        raise InputError(
            f"Snakemake would read the braces or angle brackets in {given} as a placeholder. "
            "Rename it, or link to it."
        )
    return os.path.expanduser(given)


def _names_a_file(samples: str | None) -> bool:
    return samples is not None and os.path.isfile(os.path.expanduser(samples))


def _needed(job: str, options: dict[str, Any], products: dict[str, str]) -> dict[str, str]:
    """What earlier jobs make that this one takes, unless the user has given something else."""
    replaced = {*options, "history"} if options.keys() & {"ne", "demography"} else set(options)
    takes = {"source", *JOBS[job].model_fields} - replaced
    return {name: path for name, path in products.items() if name in takes}

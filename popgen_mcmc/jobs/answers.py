"""`answers`: the usual tables and figures of an `arg` run."""

import logging
import os
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from popgen_mcmc import runfolder
from popgen_mcmc.answers import figures
from popgen_mcmc.answers.arg_run import ArgRun
from popgen_mcmc.answers.load import find_arg_run
from popgen_mcmc.answers.rereading import RereadRun
from popgen_mcmc.answers.results import AlongGenome, Answer, LocalTree
from popgen_mcmc.answers.usual import Named, Questions
from popgen_mcmc.errors import InputError
from popgen_mcmc.jobs.signatures import takes_options
from popgen_mcmc.options.answers import AnswersOptions
from popgen_mcmc.options.wording import option
from popgen_mcmc.report import page
from popgen_mcmc.runs.store.tables import write_table
from popgen_mcmc.standing import is_ready

log = logging.getLogger(__name__)

_NOT_IDENTITY = {"out", "threads", "quiet", "overwrite", "seed"}


@takes_options(AnswersOptions)
def write_answers(
    input: str | os.PathLike[str], *, out: str | Path, **options: Any
) -> dict[str, Any]:
    """Write the usual tables and figures of an `arg` run into ``out``, and return the summary.

    ``input`` is the folder of a finished `arg` run. Its draws are read one at a time.
    """
    settings = AnswersOptions.parse({"out": out, **options})
    questions = _check(input, settings)
    run = questions.run
    with (
        threadpool_limits(1),
        runfolder.claim(settings, _identity(run, settings)),
        runfolder.publishing(settings.out) as folder,
    ):
        sections = [_write(folder, each, settings) for each in questions.answers()]
        sections.append(_write_history(folder, run, settings))
        found = _findings(questions, sorted(path.name for path in folder.iterdir()))
        top = {key: found[key] for key in ("converged", "verdict", "warnings")}
        html = page.render("Answers", subtitle=str(run.folder), sections=sections, **top)
        runfolder.write_text(folder / "report.html", html)
        return runfolder.write_summary(folder, "answers", settings, found)


def check_folder(input: str | Path, *, out: str | Path, **options: Any) -> dict[str, Any]:
    """Refuse what the job would refuse, and leave the results in its folder as they are."""
    settings = AnswersOptions.parse({"out": out, **options, "overwrite": False})
    with runfolder.claim(settings, _identity(_check(input, settings).run, settings)):
        return {}


def _check(input: object, options: AnswersOptions) -> Questions:
    path, summary = find_arg_run(input, "answers")
    if options.out.resolve() == path.resolve():
        raise InputError(f"{options.out} holds the arg run. Give another {option('out')}.")
    return Questions(RereadRun(path.absolute(), summary, options.generation_time), options)


def _identity(run: ArgRun, options: AnswersOptions) -> dict[str, Any]:
    """An `arg` run that was extended is the same input."""
    source = runfolder.stored_run(run.folder)["identity"]
    return {"job": "answers", "input": source} | options.model_dump(exclude=_NOT_IDENTITY)


def _write(folder: Path, named: Named, options: AnswersOptions) -> page.Section:
    name, answer = named.name, named.answer
    table = _with_years(answer)
    if isinstance(answer, LocalTree):
        table["haplotypes"] = [",".join(map(str, clade)) for clade in table["haplotypes"]]
    files = [f"{name}.tsv", f"{name}.{options.figures}"]
    write_table(folder / files[0], list(table), table.itertuples(index=False))
    draw = partial(answer.plot, label=named.label)
    figure = figures.paper_figure(draw, is_tall=isinstance(answer, LocalTree))
    figures.save(figure, folder / files[1])
    if isinstance(answer, AlongGenome):
        files.append(f"{name}.bed")
        answer.to_bed(folder / files[2])
    log.info("%s: done.", named.title)
    scale = "Time is on a square-root scale. " * isinstance(answer, LocalTree)
    return page.Section(named.title, [page.Plot(figure, f"{scale}Files: {', '.join(files)}")])


def _with_years(answer: Answer) -> pd.DataFrame:
    """Times stay in generations, and are repeated in years if a generation's length is known."""
    table, years = answer.table, answer.clock.generation_time
    more = {f"{name}_years": years * table[name] for name in answer.time_columns} if years else {}
    return table.assign(**more)


def _write_history(folder: Path, run: ArgRun, options: AnswersOptions) -> page.Section:
    figure = figures.paper_figure(run.plot_history)
    name = f"history.{options.figures}"
    figures.save(figure, folder / name)
    caption = f"File: {name}. It shows the run's history.tsv, of all samples together."
    return page.Section("The run's size history", [page.Plot(figure, caption)])


def _findings(questions: Questions, files: list[str]) -> dict[str, Any]:
    run, level = questions.run, questions.options.level
    draws, ready = run.summary["draws"]["count"], is_ready(run.summary, "trees")
    warnings = [*run.summary["warnings"], *questions.warnings]
    if (draws - 1) / (draws + 1) < level - 1e-9:
        warnings.append(
            f"The run's {draws} draws are too few for intervals of {100 * level:g}%, which are "
            f"too narrow. Run arg with more {option('draws')}, or give a lower {option('level')}."
        )
    if questions.groups and "demography" not in run.summary:
        warnings.append(
            "The prior took the populations for one, which tends to draw their sizes together, "
            "lower their divergence and Fst, and join their lineages too recently, like gene flow."
        )
    verdict = f"Wrote {len(files)} tables and figures from {draws} draws."
    if not ready:
        verdict += " The run's trees are not ready, so treat them as provisional."
    return {
        "converged": ready,
        "verdict": verdict,
        "reasons": [],
        "warnings": warnings,
        "input": {"run": str(run.folder), **run.summary["input"]},
        "parameters": {},
        "groups": questions.groups,
        "files": files,
    }

"""The command line: a thin layer over the jobs, generated from their option models.

Nothing here may import NumPy before a job starts: `--help` would be slow, and BLAS would have
started its threads.
"""

import errno
import gc
import logging
import os
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from types import UnionType
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

import click

import popgen_mcmc
from popgen_mcmc.errors import InputError, suggestion

if TYPE_CHECKING:
    from pydantic.fields import FieldInfo

    from popgen_mcmc.options.base import JobOptions

_BLAS_THREADS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


class _Job(NamedTuple):
    function: str  # its name in the public API
    purpose: str
    input: str | None = None


_GENOTYPES = "a VCF, BCF, .sites, .trees or .tsz file"
_JOBS = {
    "simulate": _Job("simulate", "Simulate genotypes and their true genealogy."),
    "theta": _Job(
        "estimate_theta", "Estimate theta from the frequency spectrum.", f"a spectrum, {_GENOTYPES}"
    ),
    "arg": _Job("sample_arg", "Sample genealogies (ARGs) from their posterior.", _GENOTYPES),
    "history": _Job(
        "infer_history", "Infer population size through time.", f"a .psmcfa file, {_GENOTYPES}"
    ),
}


class _Commands(click.Group):
    """Builds a job's command only when it is asked for, and turns errors into messages."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*_JOBS, *self.commands]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return _job_command(cmd_name) if cmd_name in _JOBS else self.commands.get(cmd_name)

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        known = self.list_commands(ctx)
        if args[0] not in known and not ctx.resilient_parsing:
            ctx.fail(f"There is no command {args[0]!r}.{suggestion(args[0], known)}")
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(2)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            raise click.ClickException(
                f"Cannot write {error.filename or 'the output'}: {os.strerror(error.errno)}. "
                "Make room, then run the same command again."
            ) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(popgen_mcmc.__version__, prog_name="popgen-mcmc")
def commands() -> None:
    """Posterior samples of genealogies, theta and population size from genomes.

    Rates are per base per generation, times are generations, and Ne is diploid.
    """


def main() -> None:
    try:
        commands(prog_name="popgen-mcmc")
    finally:
        gc.freeze()  # spares the collector its last walks over Numba's objects


def _job_command(name: str) -> click.Command:
    job = _JOBS[name]
    model = getattr(import_module(f"popgen_mcmc.options.{name}"), f"{name.title()}Options")
    fields = sorted(model.model_fields.items(), key=lambda item: _rank(model, item[0]))
    return click.Command(
        name,
        callback=partial(_run_job, job.function, model),
        params=[click.Argument(["input"])] * bool(job.input) + [_flag(*each) for each in fields],
        help=job.purpose + (f"\n\nINPUT is {job.input}." if job.input else ""),
    )


def _rank(model: "type[JobOptions]", name: str) -> tuple[bool, bool, int]:
    """Required options first, then the job's own, and last those that all jobs have."""
    home = next(each for each in model.__mro__ if name in each.__dict__.get("__annotations__", {}))
    required = model.model_fields[name].is_required()
    return not required, home.__name__ == "JobOptions", model.__mro__.index(home)


def _flag(name: str, field: "FieldInfo") -> click.Option:
    """Values stay text and defaults stay unset here: the option model judges and supplies them."""
    flag = "--" + name.replace("_", "-")
    kinds = list(_alternatives(field.annotation))
    text = field.description or ""
    if kinds == [bool]:
        switch = flag if field.default is False else f"{flag}/--no-{flag[2:]}"
        return click.Option([switch, name], is_flag=True, default=None, help=text)
    if field.is_required():
        text += "  [required]"
    elif field.default is not None:
        text += f"  [default: {field.default}]"
    return click.Option([flag, name], metavar=_placeholder(kinds), help=text)


def _alternatives(annotation: Any) -> Iterator[Any]:
    """The types and literal values that an annotation allows, None apart."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        yield from _alternatives(arguments[0])
    elif origin in (Union, UnionType, Literal):
        for argument in arguments:
            yield from _alternatives(argument)
    elif annotation is not type(None):
        yield annotation


def _placeholder(kinds: list[Any]) -> str:
    names = {int: "N", float: "X", Path: "PATH"}
    words = [kind if isinstance(kind, str) else names.get(kind, "TEXT") for kind in kinds]
    return "TEXT" if "TEXT" in words else "|".join(words)


def _run_job(function: str, model: "type[JobOptions]", **given: Any) -> None:
    inputs = [given.pop("input")] if "input" in given else []
    given = {name: value for name, value in given.items() if value is not None}
    options = model.parse(given)  # before the job's libraries load, so that a typo fails at once
    _limit_threads(options.threads)
    with _terminal(options.quiet) as terminal:
        summary = getattr(popgen_mcmc, function)(*inputs, **given)
        terminal.conclude(summary, options)


def _limit_threads(threads: int) -> None:
    """Jobs spend their threads on chains, so BLAS gets one whatever ``threads`` is."""
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"), NUMBA_NUM_THREADS=str(threads))


class _Terminal(logging.Handler):
    """Writes the package's log to standard error, above any progress bar."""

    def __init__(self) -> None:
        super().__init__()
        self.shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        message = record.getMessage()
        if record.levelno >= logging.WARNING:
            if message in self.shown:
                return
            message = f"Warning: {message}"
        self.shown.add(record.getMessage())
        tqdm.write(message, file=sys.stderr)

    def conclude(self, summary: Mapping[str, Any], options: "JobOptions") -> None:
        """Show the warnings not yet shown, then the verdict, which `quiet` hides only if good."""
        for warning in summary["warnings"]:
            logging.getLogger("popgen_mcmc").warning("%s", warning)
        if options.quiet and summary["converged"]:
            return
        click.echo(summary["verdict"])
        for reason in summary["reasons"]:
            click.echo(f"  - {reason}")
        report = options.out / "report.html"
        click.echo(f"See {report if report.exists() else options.out}")


@contextmanager
def _terminal(quiet: bool) -> Iterator[_Terminal]:
    log, terminal = logging.getLogger("popgen_mcmc"), _Terminal()
    level = log.level
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    log.addHandler(terminal)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: log.warning("%s", message)
            yield terminal
    finally:
        log.removeHandler(terminal)
        log.setLevel(level)

"""Warn of a size history that was inferred from the very locus that is tested for selection."""

from contextlib import suppress
from pathlib import Path

from popgen_mcmc import runfolder
from popgen_mcmc.answers.arg_run import ArgRun
from popgen_mcmc.errors import InputError
from popgen_mcmc.options.wording import option
from popgen_mcmc.selection.site import Site, default_flank
from popgen_mcmc.standing import Summary

# A strong sweep reaches ten default flanks to each side. It is lost in ten times that much.
_SAFE_FLANKS = 200


def history_warnings(run: ArgRun, sites: list[Site]) -> list[str]:
    source = _source_of_history(run)
    if source is None:
        return []
    return [
        f"The size history was inferred from the locus of {site.name}. A sweep there looks like a "
        "small population, so s and the Bayes factor may be far too low. Give arg a history from "
        f"elsewhere with {option('history')}, or in a workflow with `history_from`."
        for site in sites
        if _is_the_locus_of(site, source)
    ]


def _source_of_history(run: ArgRun) -> Summary | None:
    """The summary of the job that inferred it, if that is this run or lies beside its file."""
    if "history" in run.summary["inferred"]:
        return run.summary
    if given := run.summary["settings"]["history"]:
        with suppress(InputError):  # Nothing says where a file of the user's came from.
            summary = runfolder.read_json(_located(given, run).with_name("summary.json"), "job")
            if summary["job"] == "history" or "history" in summary.get("inferred", ()):
                return summary
    return None


def _located(given: str, run: ArgRun) -> Path:
    """A relative path began where `arg` was started, which is most often above its folder."""
    path = Path(given).expanduser()
    return next((home / path for home in run.folder.parents if (home / path).exists()), path)


def _is_the_locus_of(site: Site, source: Summary) -> bool:
    contigs = source["input"].get("contigs", ())
    own = [each for each in contigs if each["name"] == site.segment.genotypes.contig]
    has_site = any(each["first"] <= site.position <= each["last"] for each in own)
    flank = default_flank(site.model, site.segment)
    return has_site and sum(each["bases_seen"] for each in contigs) < _SAFE_FLANKS * flank

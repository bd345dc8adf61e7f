# Written by `python -m tools.generate`. Do not edit.
# ruff: noqa

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Literal

from popgen_mcmc.inputs.variants.load import Source
from popgen_mcmc.answers.load import load_run as load_run
from popgen_mcmc.errors import InputError as InputError
from popgen_mcmc.jobs.workflow import run_workflow as run_workflow
from popgen_mcmc.jobs.workflow import snakefile as snakefile
from popgen_mcmc.report.result import write_mcmc_report as write_mcmc_report

__all__ = [
    "InputError",
    "estimate_theta",
    "infer_history",
    "infer_selection",
    "load_run",
    "run_workflow",
    "sample_arg",
    "simulate",
    "snakefile",
    "write_answers",
    "write_mcmc_report"
]

__version__: str

def estimate_theta(
    input: Source,
    *,
    out: str | PathLike[str],
    model: Literal["constant", "growth", "two-epoch"] = "constant",
    sampler: Literal["metropolis", "slice", "mala", "hmc", "tempering"] = "metropolis",
    prior_mean: float | None = None,
    evidence: bool = False,
    folded: bool | None = None,
    ancestral_accuracy: float | None = None,
    misidentification: bool = False,
    projection: int | None = None,
    population: str | None = None,
    length: float | None = None,
    mutation_rate: float | None = None,
    mutation_map: str | PathLike[str] | None = None,
    chains: int = 4,
    draws: int | None = None,
    region: str | None = None,
    samples: str | PathLike[str] | Sequence[str] | None = None,
    sample_sheet: str | PathLike[str] | None = None,
    accessible: str | PathLike[str] | Sequence[str | PathLike[str]] | None = None,
    exclude: str | PathLike[str] | Sequence[str | PathLike[str]] | None = None,
    vcf_kind: Literal["variants", "all-sites"] | None = None,
    ancestral: Literal["ref", "info", "unknown"] | str | PathLike[str] | Sequence[str | PathLike[str]] | None = None,
    inbred: bool = False,
    seed: int = 1,
    threads: int = 1,
    quiet: bool = False,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Sample theta = 4 Ne mu L, write the run to the folder ``out``, and return its summary.

    ``input`` is a file of genotypes or of a spectrum, a tree sequence, or (positions, genotypes).

    Options
    -------
    out : required
        The folder to write to.
    model : default 'constant'
        The size history: constant, exponential growth, or two epochs.
    sampler : default 'metropolis'
        The MCMC algorithm.
    prior_mean : default None
        Mean of an exponential prior on theta of the whole input. The default prior is weak at
        any scale.
    evidence : default False
        Compute the log evidence, and the Bayes factor against a constant size.
    folded : default None
        Use minor-allele counts. By default, where the ancestor is unknown.
    ancestral_accuracy : default None
        Probability that a given ancestral allele is right. By default 0.99 for genotypes and 1
        for a spectrum.
    misidentification : default False
        Infer the share of ancestral alleles that are wrong.
    projection : default None
        Haplotypes to project the spectrum to. By default, the number that keeps the most SNPs
        in spite of missing calls.
    population : default None
        The population to take from a joint spectrum.
    length : default None
        Bases behind a spectrum file.
    mutation_rate : default None
        Mutations per base per generation, to turn theta into Ne.
    mutation_map : default None
        Mutation rates along the genome.
    chains : default 4
        Chains, each from its own start.
    draws : default None
        Draws to keep over all chains. By default, until the chains converge.
    region : default None
        CHR or CHR:FROM-TO, 1-based and inclusive.
    samples : default None
        Samples or populations to use: A,B,.. or a file with one sample per line.
    sample_sheet : default None
        A table of samples with their populations and ages in generations.
    accessible : default None
        BED file of the sequence that was seen. Of several, a base must lie in all.
    exclude : default None
        BED file of sequence to treat as unseen. Several may be given.
    vcf_kind : default None
        Whether a base without a record was seen (variants) or not (all-sites, as in a gVCF). By
        default the file's records decide.
    ancestral : default None
        Ancestral alleles: ref, info, unknown, or one or more FASTA files. By default INFO/AA
        where present, else unknown.
    inbred : default False
        Take one haplotype from each inbred line.
    seed : default 1
        Seed of all randomness.
    threads : default 1
        Cores to use.
    quiet : default False
        Show no progress.
    overwrite : default False
        Replace another run's results in the folder.
    """

def infer_history(
    input: Source,
    *,
    mutation_rate: float,
    out: str | PathLike[str],
    recombination_rate: float | None = None,
    generation_time: float | None = None,
    cross_pairs: bool | None = None,
    spectrum: bool = True,
    psmcfa_bin: int = 100,
    particles: int = 64,
    swarms: int = 4,
    max_steps: int = 1000,
    region: str | None = None,
    samples: str | PathLike[str] | Sequence[str] | None = None,
    sample_sheet: str | PathLike[str] | None = None,
    accessible: str | PathLike[str] | Sequence[str | PathLike[str]] | None = None,
    exclude: str | PathLike[str] | Sequence[str | PathLike[str]] | None = None,
    vcf_kind: Literal["variants", "all-sites"] | None = None,
    ancestral: Literal["ref", "info", "unknown"] | str | PathLike[str] | Sequence[str | PathLike[str]] | None = None,
    inbred: bool = False,
    seed: int = 1,
    threads: int = 1,
    quiet: bool = False,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Infer Ne through time, write the run to the folder ``out``, and return its summary.

    ``input`` is a file of genotypes, a .psmcfa file, a tree sequence, or (positions, genotypes).

    Options
    -------
    mutation_rate : required
        Mutations per base per generation.
    out : required
        The folder to write to.
    recombination_rate : default None
        Crossovers per base per generation. Inferred if not given.
    generation_time : default None
        Years per generation, to give times in years as well.
    cross_pairs : default None
        Also pair haplotypes of different individuals, which sharpens recent times. By default,
        if the input is phased and passes a check for switch errors.
    spectrum : default True
        Use the frequency spectrum. Turn it off if rare alleles were filtered out or poorly
        called.
    psmcfa_bin : default 100
        Bases per letter of a .psmcfa input.
    particles : default 64
        Histories per swarm: a multiple of 16.
    swarms : default 4
        Independent fits, whose particles are pooled.
    max_steps : default 1000
        Stop after this many SVGD steps, converged or not.
    region : default None
        CHR or CHR:FROM-TO, 1-based and inclusive.
    samples : default None
        Samples or populations to use: A,B,.. or a file with one sample per line.
    sample_sheet : default None
        A table of samples with their populations and ages in generations.
    accessible : default None
        BED file of the sequence that was seen. Of several, a base must lie in all.
    exclude : default None
        BED file of sequence to treat as unseen. Several may be given.
    vcf_kind : default None
        Whether a base without a record was seen (variants) or not (all-sites, as in a gVCF). By
        default the file's records decide.
    ancestral : default None
        Ancestral alleles: ref, info, unknown, or one or more FASTA files. By default INFO/AA
        where present, else unknown.
    inbred : default False
        Take one haplotype from each inbred line.
    seed : default 1
        Seed of all randomness.
    threads : default 1
        Cores to use.
    quiet : default False
        Show no progress.
    overwrite : default False
        Replace another run's results in the folder.
    """

def infer_selection(
    input: Source,
    *,
    out: str | PathLike[str],
    site: str | Sequence[str] | None = None,
    dominance: float = 0.5,
    flank: int | None = None,
    chains: int = 4,
    target_ess: int | None = None,
    max_sweeps: int | None = None,
    seed: int = 1,
    threads: int = 1,
    quiet: bool = False,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Infer selection at some sites, write the run to the folder ``out``, and return its summary.

    ``input`` is the folder of a finished `arg` run. Without ``site``, all of its SNPs are scanned.

    Options
    -------
    out : required
        The folder to write to.
    site : default None
        A SNP as CHR:POS, CHR:POS:REF:ALT or its ID, or as CHR:POS:ALLELE to name its derived
        allele. Repeat it, or use commas, for several. Without it, every SNP gets a quick score.
    dominance : default 0.5
        h, where the fitnesses are 1, 1 + h s and 1 + s.
    flank : default None
        Bases to use on each side of a site. By default 50 over the diversity per base: about
        100 kb in people.
    chains : default 4
        Independent chains for each site.
    target_ess : default None
        Stop once the chains agree and reach this effective sample size. By default 100.
    max_sweeps : default None
        Stop after this many sweeps per chain, converged or not. By default 50 times target_ess.
    seed : default 1
        Seed of all randomness.
    threads : default 1
        Cores to use.
    quiet : default False
        Show no progress.
    overwrite : default False
        Replace another run's results in the folder.
    """

def sample_arg(
    input: Source,
    *,
    out: str | PathLike[str],
    mutation_rate: float | None = None,
    mutation_map: str | PathLike[str] | None = None,
    recombination_rate: float | None = None,
    recombination_map: str | PathLike[str] | None = None,
    hotspots: bool | None = None,
    ne: float | None = None,
    history: str | PathLike[str] | None = None,
    demography: str | PathLike[str] | None = None,
    fix_demography: bool = False,
    generation_time: float | None = None,
    calls: Literal["weigh", "trust"] = "weigh",
    error_rate: float | None = None,
    phase_errors: Literal["infer", "none"] = "infer",
    draw_phase: Literal["input", "inferred"] = "input",
    vcf_genotypes: Literal["called", "posterior"] = "called",
    ancestral_accuracy: float = 0.99,
    method: Literal["sgpr", "gibbs"] = "sgpr",
    chains: int = 4,
    draws: int = 100,
    until: Literal["trees", "converged"] = "converged",
    max_seconds: float | None = None,
    target_ess: int | None = None,
    max_sweeps: int | None = None,
    window_sites: int = 5000,
    compress: bool = False,
    truth: str | PathLike[str] | None = None,
    dry_run: bool = False,
    region: str | None = None,
    samples: str | PathLike[str] | Sequence[str] | None = None,
    sample_sheet: str | PathLike[str] | None = None,
    accessible: str | PathLike[str] | Sequence[str | PathLike[str]] | None = None,
    exclude: str | PathLike[str] | Sequence[str | PathLike[str]] | None = None,
    vcf_kind: Literal["variants", "all-sites"] | None = None,
    ancestral: Literal["ref", "info", "unknown"] | str | PathLike[str] | Sequence[str | PathLike[str]] | None = None,
    inbred: bool = False,
    seed: int = 1,
    threads: int = 1,
    quiet: bool = False,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Sample genealogies from their posterior, and say whether the chains converged.

    ``input`` is a path, a tree sequence or (positions, genotypes). Writes the draws, tables and
    report into ``out`` and returns the summary, or for a ``dry_run`` the plan. The same call
    resumes an interrupted run, and one with a larger ``draws``, ``target_ess``, ``max_sweeps`` or
    ``max_seconds`` extends a finished one. A long run writes its first results when the trees are
    ready, and stops there under ``until="trees"``.

    Options
    -------
    out : required
        The folder to write to.
    mutation_rate : default None
        Mutations per base per generation.
    mutation_map : default None
        Mutation rates along the genome.
    recombination_rate : default None
        Crossovers per base per generation. Inferred if no rate or map is given.
    recombination_map : default None
        A genetic map in HapMap, PLINK, SHAPEIT or BED form.
    hotspots : default None
        Infer how the recombination rate varies along the genome. By default that is done unless
        a map is given.
    ne : default None
        Constant diploid size. Inferred if no size or history is given.
    history : default None
        Size history: a history.tsv or a demes file.
    demography : default None
        How the populations of the sample sheet split: a tree like "((CEU,CHB),YRI)", or a demes
        file, which may have pulses of gene flow. Their parameters are inferred.
    fix_demography : default False
        Keep the demes file's values. A model with migration needs it.
    generation_time : default None
        Years per generation, to give the times of splits in years too.
    calls : default 'weigh'
        Weigh genotypes by their PL, GL or GQ, and pseudo-haploid calls as single reads, or take
        all calls as they are.
    error_rate : default None
        Probability that a call at a SNP is wrong. Inferred if not given.
    phase_errors : default 'infer'
        Infer switches and flips in the input's phase, or trust it.
    draw_phase : default 'input'
        Whether the haplotypes of a draw are the input's, or the corrected ones.
    vcf_genotypes : default 'called'
        Whether phased.vcf.gz holds the input's genotypes, or the likeliest given the trees.
    ancestral_accuracy : default 0.99
        Probability that a given ancestral allele is right.
    method : default 'sgpr'
        sgpr prunes and regrafts sub-graphs; gibbs re-threads haplotypes.
    chains : default 4
        Independent chains.
    draws : default 100
        Tree sequences to keep, over all chains.
    until : default 'converged'
        Stop when the trees and their times are ready, or only when the history and the rates
        have converged too, which takes far longer.
    max_seconds : default None
        Wall-clock budget of the whole command, which sampling fills.
    target_ess : default None
        Stop once the chains agree and reach this effective sample size, which under until=trees
        is that of the local trees. Without max_seconds there is a default.
    max_sweeps : default None
        Stop after this many sweeps per chain, converged or not. Without max_seconds there is a
        default.
    window_sites : default 5000
        Inputs with more SNPs are sampled in windows of about this many. At the default, a
        contig of up to 20,000 is sampled whole if a demography is inferred.
    compress : default False
        Write the draws as .tsz files.
    truth : default None
        The true tree sequence, to show in the report.
    dry_run : default False
        Print the windows and estimates of time, memory and disk, and stop.
    region : default None
        CHR or CHR:FROM-TO, 1-based and inclusive.
    samples : default None
        Samples or populations to use: A,B,.. or a file with one sample per line.
    sample_sheet : default None
        A table of samples with their populations and ages in generations.
    accessible : default None
        BED file of the sequence that was seen. Of several, a base must lie in all.
    exclude : default None
        BED file of sequence to treat as unseen. Several may be given.
    vcf_kind : default None
        Whether a base without a record was seen (variants) or not (all-sites, as in a gVCF). By
        default the file's records decide.
    ancestral : default None
        Ancestral alleles: ref, info, unknown, or one or more FASTA files. By default INFO/AA
        where present, else unknown.
    inbred : default False
        Take one haplotype from each inbred line.
    seed : default 1
        Seed of all randomness.
    threads : default 1
        Cores to use.
    quiet : default False
        Show no progress.
    overwrite : default False
        Replace another run's results in the folder.
    """

def simulate(
    *,
    out: str | PathLike[str],
    individuals: int | Mapping[str, int] = 5,
    length: int = 100000,
    mutation_rate: float = 1.25e-08,
    recombination_rate: float = 1.25e-08,
    ne: float | None = None,
    demes: str | PathLike[str] | None = None,
    seed: int = 1,
    threads: int = 1,
    quiet: bool = False,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Simulate one contig under the full coalescent, and return the run's summary.

    Writes `data.vcf` (phased, REF is ancestral), `truth.trees` and the sample sheet `samples.tsv`
    to the folder ``out``. A site's position in the tree sequence is its POS in the VCF.

    Options
    -------
    out : required
        The folder to write to.
    individuals : default 5
        Diploid individuals: a number, or numbers by deme as in A=5,B=3.
    length : default 100000
        Length of the contig in bases.
    mutation_rate : default 1.25e-08
        Mutations per base per generation.
    recombination_rate : default 1.25e-08
        Recombinations per base per generation.
    ne : default None
        Constant diploid population size, by default 10000.
    demes : default None
        A demes file with the demographic model.
    seed : default 1
        Seed of all randomness.
    threads : default 1
        Cores to use.
    quiet : default False
        Show no progress.
    overwrite : default False
        Replace another run's results in the folder.
    """

def write_answers(
    input: Source,
    *,
    out: str | PathLike[str],
    region: str | None = None,
    window: int | None = None,
    level: float = 0.95,
    groups: str | Sequence[str] | None = None,
    outgroup: str | None = None,
    site: str | Sequence[str] | None = None,
    generation_time: float | None = None,
    figures: Literal["svg", "pdf"] = "svg",
    seed: int = 1,
    threads: int = 1,
    quiet: bool = False,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Write the usual tables and figures of an `arg` run into ``out``, and return the summary.

    ``input`` is the folder of a finished `arg` run. Its draws are read one at a time.

    Options
    -------
    out : required
        The folder to write to.
    region : default None
        CHR or CHR:FROM-TO. By default the whole run.
    window : default None
        Bases in a bin along the genome. By default what suits a plot.
    level : default 0.95
        The probability of each interval.
    groups : default None
        The populations to compare, as A,B,.. By default the five largest.
    outgroup : default None
        One of the groups, on which to root the topologies as Twisst does.
    site : default None
        Draw the tree at CHR:POS, with the carriers of any derived allele there. Repeat it, or
        use commas, for several.
    generation_time : default None
        Years per generation. By default that of the arg run, if any.
    figures : default 'svg'
        The format of the figures.
    seed : default 1
        Seed of all randomness.
    threads : default 1
        Cores to use.
    quiet : default False
        Show no progress.
    overwrite : default False
        Replace another run's results in the folder.
    """

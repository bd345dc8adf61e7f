"""The answers that the draws of an `arg` run hold."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from itertools import pairwise
from numbers import Real

import numpy as np
import pandas as pd
import tskit
from numpy.typing import ArrayLike, NDArray

from popgen_mcmc.answers import derived, queries, results, spool, statistics, topologies, unsettled
from popgen_mcmc.answers.ages import allele_ages
from popgen_mcmc.answers.ancestry import Ancestry, ancestry_of
from popgen_mcmc.answers.clades import credible_tree
from popgen_mcmc.answers.genome import Span, round_width
from popgen_mcmc.answers.queries import Groups, Haplotypes, Region, Samples
from popgen_mcmc.answers.results import AlleleAges, LocalTree, Rates, ThroughTime, Track
from popgen_mcmc.answers.run import Run
from popgen_mcmc.answers.statistics import Floats
from popgen_mcmc.arg.output.switches import in_inferred_phase
from popgen_mcmc.errors import InputError
from popgen_mcmc.runs.store.draws import open_draws

_MOST_WINDOWS = 500
_MOST_GROUP_WINDOWS = 200
_MOST_RATE_WINDOWS = 100  # a count needs wider windows than a mean does

Statistic = Callable[[tskit.TreeSequence, Span, NDArray[np.int64]], Floats]


class ArgRun(Run):
    """A run with posterior genealogies. Times are generations and positions are VCF positions.

    The methods share these arguments:

    - ``samples``: names of individuals or populations, or numbers of haplotypes. By default all.
    - ``groups``: a list of populations, or names mapped to samples. By default the populations.
    - ``times``: the borders of intervals of time. By default twelve, scaled to the run's size.
    - ``region``: "CHR", "CHR:FROM-TO" (inclusive) or "CHR:POSITION". By default the whole run.
    - ``window``: the width of windows in bases. By default a round one that suits a plot.
    - ``level``: the probability of the central interval from `lower` to `upper`.

    A table along the genome gives the share of each row where the trees are `unsettled`.
    """

    def draws(self, contig: str | None = None) -> Sequence[tskit.TreeSequence]:
        """One contig's tree sequences, each read from disk when it is asked for.

        They keep the VCF's positions, and have no trees before the sampled span. tskit divides a
        statistic by the whole length from 0, so call ``ts.trim().diversity()``, or give
        ``windows``: ``ts.diversity()`` of a region is too low.
        """
        span, *others = queries.select_spans(self._spans, None if contig is None else str(contig))
        if others:
            raise InputError(
                f"The run has several contigs. Name one, as in draws({span.contig!r})."
            )
        return open_draws(self.folder, self.summary)[span.contig]

    def samples(self, contig: str | None = None) -> pd.DataFrame:
        """A row per haplotype of one contig: its individual, population and age."""
        return queries.sample_table(self.draws(contig)[0])

    @cached_property
    def windows(self) -> pd.DataFrame:
        """A row per sampled window or gap, with its convergence."""
        return self._table("windows.tsv")

    def tmrca(
        self,
        samples: Samples | None = None,
        *,
        carrying: tuple[Region, str] | None = None,
        region: Region | None = None,
        window: int | None = None,
        level: float = 0.95,
    ) -> Track:
        """The time to the most recent common ancestor of a pair or group, as a mean by window.

        ``carrying=("2:136608646", "A")`` keeps those haplotypes that have the allele there.
        """
        spans, group = self._group(samples, carrying, region)

        def height(ts: tskit.TreeSequence, span: Span, breaks: NDArray[np.int64]) -> Floats:
            return statistics.mean_height(group(ts, span), breaks)

        width = _width(window, spans, _MOST_WINDOWS)
        return results.Tmrca(*self._along(height, spans, width, level), clock=self.clock)

    def diversity(
        self,
        samples: Samples | None = None,
        *,
        carrying: tuple[Region, str] | None = None,
        region: Region | None = None,
        window: int | None = None,
        level: float = 0.95,
    ) -> Track:
        """Differences per base between two haplotypes, as the genealogy expects them, by window.

        This is tskit's branch diversity times the run's mean mutation rate.
        """
        spans, group = self._group(samples, carrying, region)
        rate = self._mutation_rate()

        def expected(ts: tskit.TreeSequence, span: Span, breaks: NDArray[np.int64]) -> Floats:
            return rate * statistics.branch_diversity(group(ts, span), breaks)

        width = _width(window, spans, _MOST_WINDOWS)
        return results.Diversity(*self._along(expected, spans, width, level))

    def divergence(
        self,
        groups: Groups | None = None,
        *,
        region: Region | None = None,
        window: int | None = None,
        level: float = 0.95,
    ) -> results.Divergence:
        """Expected differences per base between groups (dxy) and within each, by window.

        This is tskit's branch divergence times the run's mean mutation rate.
        """
        spans, sets = self._groups(groups, region)
        pairs, rate = queries.pairs_of(sets), self._mutation_rate()
        if all(first == second for first, second in pairs):
            raise InputError(
                "This needs two groups. Give `groups`, or run arg with a sample sheet."
            )

        def expected(ts: tskit.TreeSequence, span: Span, breaks: NDArray[np.int64]) -> Floats:
            own = [queries.members(sets[span.contig], pair) for pair in pairs]
            return rate * statistics.branch_divergence(ts, own, breaks)

        series = pd.DataFrame(pairs, columns=["first", "second"])
        width = _width(window, spans, _MOST_GROUP_WINDOWS)
        return results.Divergence(*self._along(expected, spans, width, level, series))

    def fst(
        self,
        groups: Groups | None = None,
        *,
        region: Region | None = None,
        window: int | None = None,
        level: float = 0.95,
    ) -> Track:
        """tskit's branch Fst between each two groups, by window. Hudson's is 2 Fst / (1 + Fst)."""
        divergence = self.divergence(groups, region=region, window=window, level=level)
        return derived.fst_of(divergence, level)

    def topology_weights(
        self,
        groups: Groups | None = None,
        *,
        outgroup: str | None = None,
        region: Region | None = None,
        window: int | None = None,
        level: float = 0.95,
    ) -> Track:
        """How often one haplotype from each of three to five groups has each topology, by window.

        Topologies are rooted. Naming one of the groups as ``outgroup`` gives Twisst's instead,
        which are unrooted, and are written with that group outside.
        """
        spans, sets = self._groups(groups, region)
        weighting = topologies.Weighting(list(sets[spans[0].contig]), outgroup)

        def weights(ts: tskit.TreeSequence, span: Span, breaks: NDArray[np.int64]) -> Floats:
            return weighting.weights(ts, list(sets[span.contig].values()), breaks)

        series = pd.DataFrame({"topology": weighting.labels})
        width = _width(window, spans, _MOST_GROUP_WINDOWS)
        return results.TopologyWeights(*self._along(weights, spans, width, level, series))

    def recombination_density(
        self, *, region: Region | None = None, window: int | None = None, level: float = 0.95
    ) -> Track:
        """Changes of the local tree per base, by window. A switch of phase is not one."""
        spans = queries.select_spans(self._spans, region)
        seams = self.windows.groupby("contig")["left"].unique()

        def density(ts: tskit.TreeSequence, span: Span, breaks: NDArray[np.int64]) -> Floats:
            return statistics.breakpoint_density(
                in_inferred_phase(ts).simplify(), breaks, seams[span.contig]
            )

        width = _width(window, spans, _MOST_RATE_WINDOWS)
        return results.BreakpointDensity(*self._along(density, spans, width, level))

    def allele_ages(self, *, region: Region | None = None, level: float = 0.95) -> AlleleAges:
        """When the mutation behind each derived allele happened."""
        _check_level(level)
        spans = queries.select_spans(self._spans, region)
        tables = [allele_ages(self.draws(span.contig), span, level) for span in spans]
        table = pd.concat(tables, ignore_index=True)
        return AlleleAges(unsettled.with_shares(table, self._unsettled), spans, clock=self.clock)

    def coalescence_rates(
        self,
        groups: Groups | None = None,
        *,
        times: ArrayLike | None = None,
        region: Region | None = None,
        level: float = 0.95,
    ) -> Rates:
        """The rate at which a pair coalesces, within and between groups, by interval of time."""
        _check_level(level)
        (spans, sets), edges = self._groups(groups, region), self._times(times)
        pairs, count = queries.pairs_of(sets), len(self.draws(spans[0].contig))
        # [draw, pair, (coalescences, generations waited), interval]
        sums = np.zeros((count, len(pairs), 2, len(edges) - 1))
        for span in spans:
            members = [queries.members(sets[span.contig], pair) for pair in pairs]
            is_whole = span == self._spans[span.contig]
            for own, draw in zip(sums, self.draws(span.contig), strict=True):
                ts = draw if is_whole else _restricted(draw, span)
                own += statistics.coalescences_by_pair(ts, members, edges)
        values = statistics.ratio(sums[:, :, 0], sums[:, :, 1]).reshape(count, -1)
        rows = [(*pair, *interval) for pair in pairs for interval in pairwise(edges)]
        table = pd.DataFrame(rows, columns=["first", "second", "start", "end"])
        return Rates(table.assign(**statistics.posterior(values, level)), values, clock=self.clock)

    def effective_sizes(
        self,
        groups: Groups | None = None,
        *,
        times: ArrayLike | None = None,
        region: Region | None = None,
        level: float = 0.95,
    ) -> ThroughTime:
        """Each group's diploid size, 1 / (2 rate), by interval of time. Its plot has the median."""
        rates = self.coalescence_rates(groups, times=times, region=region, level=level)
        return derived.sizes_of(rates)

    def cross_coalescence(
        self,
        groups: Groups | None = None,
        *,
        times: ArrayLike | None = None,
        region: Region | None = None,
        level: float = 0.95,
    ) -> ThroughTime:
        """The rate between two groups over their mean rate within: 0 if apart, 1 if one."""
        rates = self.coalescence_rates(groups, times=times, region=region, level=level)
        return derived.cross_coalescence_of(rates, level)

    def ancestry(self, samples: Samples | None = None, *, region: Region | None = None) -> Ancestry:
        """Where each haplotype came through a pulse of gene flow, in the corrected phase.

        Its plot paints the haplotypes, and its ``shares`` are each individual's.
        """
        spans, listed = queries.select_spans(self._spans, region), queries.listed(samples)
        return ancestry_of(self.folder, spans, listed, lambda contig: self.draws(contig)[0])

    def local_tree(
        self, position: Region, *, allele: str | None = None, level: float = 0.95
    ) -> LocalTree:
        """The best-supported tree among the draws at "CHR:POSITION", with each clade's support.

        Its plot marks the carriers of ``allele`` at that position.
        """
        _check_level(level)
        span = queries.select_position(self._spans, position)
        trees = [_restricted(ts, span).at(span.left) for ts in self.draws(span.contig)]
        if not trees[0].num_edges:
            raise InputError(
                f"{span.contig}:{span.left} has no tree. It is in a gap of the run's windows, or "
                "only one haplotype exists there."
            )
        tree, clades = credible_tree(trees, level)
        marked = None
        if allele is not None:
            marked = allele, queries.carriers(tree.tree_sequence, span, allele)
        return LocalTree(clades, tree, self.samples(span.contig), marked, clock=self.clock)

    @cached_property
    def _spans(self) -> dict[str, Span]:
        return queries.spans_of(self.windows)

    @cached_property
    def _unsettled(self) -> list[Span] | None:
        return unsettled.read_spans(self.folder)

    def _mutation_rate(self) -> float:
        given = self.summary["settings"]["mutation_rate"]
        means = self.parameters["mean"]
        return given or means["theta"] / (4 * means["ne"] * self.summary["input"]["bases_seen"])

    def _groups(
        self, groups: Groups | None, region: Region | None
    ) -> tuple[list[Span], dict[str, dict[str, Haplotypes]]]:
        """Where to look, and by contig each group's haplotypes."""
        spans = queries.select_spans(self._spans, region)
        tables = {span.contig: self.samples(span.contig) for span in spans}
        return spans, queries.groups_by_contig(tables, groups)

    def _group(
        self, samples: Samples | None, carrying: tuple[Region, str] | None, region: Region | None
    ) -> tuple[list[Span], Callable[[tskit.TreeSequence, Span], tskit.TreeSequence]]:
        """Where to look, and a function that gives a draw's genealogy of the chosen haplotypes."""
        listed = queries.listed(samples)

        @cache
        def named(contig: str) -> Haplotypes:  # ploidy may differ between contigs
            return queries.select_haplotypes(self.samples(contig), listed)

        if carrying is None:
            spans = queries.select_spans(self._spans, region)
            return spans, lambda ts, span: _restricted(ts, span, named(span.contig))
        if not isinstance(carrying, tuple | list) or len(carrying) != 2:
            raise InputError("Give `carrying` as a position and an allele: ('2:136608646', 'A').")
        site, allele = queries.select_position(self._spans, carrying[0]), carrying[1]
        spans = queries.select_spans(self._spans, site.contig if region is None else region)
        if spans[0].contig != site.contig:
            raise InputError(f"Carriers are known on {site.contig} only, not in {region}.")

        def of_carriers(draw: tskit.TreeSequence, span: Span) -> tskit.TreeSequence:
            ts = in_inferred_phase(draw)  # A carrier is followed through its switches.
            carriers = np.intersect1d(named(site.contig), queries.carriers(ts, site, allele))
            return _restricted(ts, span, carriers)

        return spans, of_carriers

    def _along(
        self,
        statistic: Statistic,
        spans: list[Span],
        width: int,
        level: float,
        series: pd.DataFrame | None = None,
    ) -> tuple[pd.DataFrame, list[Span], Floats]:
        """With ``series``, the statistic is [window, series], and a window has a row for each."""
        _check_level(level)
        breaks = [span.breaks(width) for span in spans]
        places = [
            pd.DataFrame({"contig": span.contig, "left": own[:-1], "right": own[1:]})
            for span, own in zip(spans, breaks, strict=True)
        ]
        table = pd.concat(places, ignore_index=True)
        if series is not None:
            table = table.merge(series, how="cross")
        values = spool.by_draw((len(self.draws(spans[0].contig)), len(table)))
        rows = table.groupby("contig").indices
        for span, own in zip(spans, breaks, strict=True):
            for draw, ts in enumerate(self.draws(span.contig)):
                values[draw, rows[span.contig]] = statistic(ts, span, own).ravel()
        table = table.assign(**statistics.posterior(values, level))
        return unsettled.with_shares(table, self._unsettled), spans, values

    def _times(self, times: ArrayLike | None) -> Floats:
        if times is None:
            ne = self.summary["parameters"]["ne"]["mean"]
            return np.r_[0, [float(f"{t:.2g}") for t in np.geomspace(ne / 20, 10 * ne, 11)], np.inf]
        edges = np.asarray(times, float)
        if edges.ndim != 1 or len(edges) < 2 or edges[0] < 0 or not (edges[1:] > edges[:-1]).all():
            raise InputError("`times` are two or more rising generations, such as [0, 1e3, 1e4].")
        return edges


def _restricted(
    ts: tskit.TreeSequence, span: Span, haplotypes: Haplotypes | None = None
) -> tskit.TreeSequence:
    """The simplified genealogy of some haplotypes, with edges inside the span only."""
    if haplotypes is not None and len(haplotypes) < 2:
        raise InputError(f"Choose at least two haplotypes. This choice has {len(haplotypes)}.")
    tables = ts.dump_tables()
    tables.keep_intervals([[span.left, span.right]], simplify=False, record_provenance=False)
    tables.simplify(haplotypes, record_provenance=False)
    return tables.tree_sequence()


def _width(window: int | None, spans: list[Span], most: int) -> int:
    if window is None:
        return round_width(spans, most)
    if not isinstance(window, Real) or not 1 <= window < np.inf or window % 1:
        raise InputError(f"`window` is a whole number of bases, at least 1, not {window!r}.")
    return int(window)


def _check_level(level: float) -> None:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise InputError(f"`level` is a probability between 0 and 1, such as 0.95, not {level!r}.")

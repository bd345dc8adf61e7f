"""Take a term out of the source, compile that, and see the joint test fail."""

import pytest

from tests.arg import joint, planting, test_thin
from tests.arg.test_joint import LONG_CASES

# File, the right code, the wrong code, world and move.
BREAKS = {
    "proposal density": (
        "moves/sgpr/rethread",
        "log_weight(path, context) - log_proposal",
        "log_weight(path, context)",
        "PLAIN",
        "long regraft",
    ),
    "acceptance step": (
        "moves/sgpr/rethread",
        "log_importance > level:",
        "True:",
        "ROUGH",
        "long regraft",
    ),
    "one level for all tries": (
        "moves/sgpr/rethread",
        " - rng.standard_exponential()\n        elif log_importance > level:",
        "\n        elif log_importance > level - rng.standard_exponential():",
        "POOR",
        "long regraft",
    ),
    "test of the last try": (
        "moves/sgpr/rethread",
        "log_importance > level:",
        "log_importance > level or turn == TRIES:",
        "POOR",
        "long regraft",
    ),
    "old path after giving up": (
        "moves/sgpr/rethread",
        "OUT_OF_REACH / turn:\n                break",
        "OUT_OF_REACH / turn:\n                return turn, path",
        "POOR",
        "long regraft",
    ),
    "tracks blind to what is above the cut": (
        "moves/sgpr/tracks",
        "and node != root(tree):",
        "and root(tree) not in (node, signed(tree[node].parent)):",
        "PLAIN",
        "long regraft",
    ),
    "floating lineage": (
        "moves/sgpr/path_density",
        "return -shared_hazard(pruned, step.hidden, start, min(step.join_hazard, before.hazard))",
        "return 0.0",
        "PLAIN",
        "long regraft",
    ),
    "breakpoint likelihood": (
        "moves/breakpoints",
        "gain if x > event.x else -gain",
        "0",
        "PLAIN",
        "breakpoints",
    ),
    "phase likelihood": ("moves/phase", "log_odds += sign *", "log_odds += 0 *", "ROUGH", "phase"),
    "proposal of a site's phase": (
        "moves/site_phase",
        "(log_likelihood - log_proposal)",
        "log_likelihood",
        "NO_PHASE",
        "site_phase",
    ),
    "noise of an overshoot": (
        "moves/overrelaxation",
        "math.sqrt(1 - CORRELATION**2) *",
        "1 *",
        "HOT",
        "hotspots",
    ),
    "switch prior": (
        "moves/phase",
        "before + switch_rate * (1 - 2 * before)",
        "0.5",
        "FLAWED",
        "phase",
    ),
    "switch prior at cherries": (
        "moves/cherries",
        "(1 + odds) < odds",
        "2 < 1",
        "FLAWED",
        "cherries",
    ),
    "flip prior in threads": (
        "moves/sgpr/messages/site",
        "log(step.odds * scale)",
        "log(scale)",
        "FLAWED",
        "long regraft",
    ),
    "choice of gaps": ("moves/mend/scan", "* odds / prior)", "/ prior)", "FLAWED", "mend"),
    "legs of a mend": (
        "moves/mend/scan",
        "log_ratio += term",
        "log_ratio += term * (not is_to_meet)",
        "FLAWED",
        "mend",
    ),
    "second word of a clade": (
        "moves/sgpr/messages/clades",
        "clades[node, word] & ~bits[word]",
        "clades[node, 0] & ~bits[0]",
        "SEVENTY",
        "sparse regraft",
    ),
    "miscall count": (
        "moves/error_rates",
        "{ERROR_RATE: (errors, calls)}",
        "{ERROR_RATE: (0, calls)}",
        "FLAWS_UNKNOWN",
        "miscall_rate",
    ),
    "switch count": (
        "moves/error_rates",
        "(switches, links)",
        "(0, links)",
        "FLAWS_UNKNOWN",
        "phase_rates",
    ),
    "hotspot Jacobian": (
        "moves/hotspots",
        "first * math.log(",
        "(first + 1) * math.log(",
        "HOT",
        "hotspots",
    ),
    "acceptance of the mirror": (
        "moves/hotspots",
        "math.log(rng.random()) < _log_density(tallies, proposal) - density:",
        "True:",
        "HOT_UNKNOWN",
        "hotspots",
    ),
    "kinds given the factors": (
        "moves/hotspots",
        "if len(factors):",
        "if False:",
        "HOT_OFTEN",
        "hotspots",
    ),
    "kinds under the prior as it was": (
        "moves/hotspots",
        "choose_gammas(bins, before, factors, rng)",
        "choose_gammas(bins, values, factors, rng)",
        "HOT",
        "hotspots",
    ),
    "node time prior": (
        "moves/times/single",
        "gain -= _exposed(own, seen, ancient, old, new)",
        "pass",
        "PLAIN",
        "times",
    ),
    "break time prior": (
        "moves/times/single",
        "gain = _exposed(own, seen, ancient, hazards[point], hazard)",
        "gain = 0.0",
        "PLAIN",
        "times",
    ),
    "warp Jacobian": ("moves/times/warping", " + log_slopes + ", " + ", "PLAIN", "times"),
    "exposure of epochs": ("moves/times/sizes", "+= passing * (", "+= 0 * (", "BUSY", "times"),
    "hotspot exposure": ("moves/hotspots", "= rate * tally.exposure + (", "= (", "HOT", "hotspots"),
    "whole bases": (
        "graph/events",
        "(np.ceil(x) - left.x)",
        "(x - left.x)",
        "SLIVERS",
        "long regraft",
    ),
    "floor of a room": (
        "moves/times/single",
        "floor = max(times[links[own.below].point], room.low)",
        "floor = times[links[own.below].point]",
        "THREE",
        "times",
    ),
    "stem under the split": (
        "moves/sgpr/path_density",
        "max(step.root_time, stretch.oldest_split)",
        "step.root_time",
        "GHOST",
        "long regraft",
    ),
    "split Jacobian": (
        "moves/times/splits",
        "state, step, rng)",
        "state, 0.0, rng)",
        "SPLIT_UNKNOWN",
        "times",
    ),
    "lineages at a split": (
        "moves/times/rooms",
        "pairs[number, CEILING] += _crossing(",
        "pairs[number, CEILING] += 0 * _crossing(",
        "SPLIT_UNKNOWN",
        "times",
    ),
    "chance of a jump's route": (
        "moves/sgpr/path_density",
        "afloat * chance_of(route, old, new)",
        "afloat",
        "ISLANDS",
        "long regraft",
    ),
    "chance of a captured route": (
        "moves/sgpr/path_density",
        "spared -= math.log(chance_of(route, after.time, step.join_time))",
        "pass",
        "ISLANDS",
        "long regraft",
    ),
    "chance of a loop's route": (
        "moves/break_times",
        "chance_of(route, event.break_time, event.join_time)",
        "1",
        "GHOST",
        "break_times",
    ),
    "chance of a part's route": (
        "moves/reroute/parts",
        "if not stretch.pinned_start:",
        "if False:",
        "GHOST",
        "reroute",
    ),
    "density of a switch": (
        "moves/reroute/parts",
        "log_importance += log_switch",
        "log_importance += log_switch - 1",
        "GHOST",
        "reroute",
    ),
    "lineages that stayed": (
        "moves/pulse_shares",
        "SHARE_BETA[1] + stayed",
        "SHARE_BETA[1]",
        "GHOST_UNKNOWN",
        "pulse_shares",
    ),
    "slide Jacobian": (
        "moves/times/slides",
        "gain = step - (new - old)",
        "gain = -(new - old)",
        "GHOST_UNKNOWN",
        "slide",
    ),
    "proposal of genotypes": (
        "moves/genotypes",
        "(log_likelihood - log_proposal)",
        "log_likelihood",
        "BLURRED",
        "genotypes",
    ),
    "null of the other allele": (
        "moves/sgpr/messages/site",
        "log_other_null = log_null_of(data, site)",
        "pass",
        "BLURRED_FEW",
        "long regraft",
    ),
    "miscalls that list a SNP": (
        "likelihood/hidden_mutations",
        "if kept != 1:",
        "if False:",
        "LOSSY_FLAWED",
        "times",
    ),
    "hidden mutations": (
        "likelihood/hidden_mutations",
        "rng.poisson(weights[-1])",
        "0",
        "DENSE",
        "all",
    ),
}
# At most: enough for an expected score three standard errors above the limit, where the test stops.
# A score grows with the root of the replicates. Five terms are small.
REPLICATES = dict.fromkeys(BREAKS, 2000) | {
    "acceptance step": 10_000,
    "floating lineage": 10_000,
    "one level for all tries": 10_000,
    "chance of a jump's route": 10_000,
    "chance of a captured route": 10_000,
}


@pytest.mark.parametrize("term", BREAKS)
def test_the_right_code_is_in_the_source_once(term):
    module, right, *_ = BREAKS[term]
    assert planting.source_of(module).read_text().count(right) == 1


def test_each_move_is_also_tested_without_its_fault():
    assert {(world, move) for *_, world, move in BREAKS.values()} <= {*LONG_CASES, *test_thin.LONG}


@pytest.fixture(scope="session")
def copy(tmp_path_factory):
    return planting.Copy(tmp_path_factory.mktemp("broken"))


@pytest.mark.validation
@pytest.mark.parametrize("term", BREAKS)
def test_joint_test_fails_without(term, copy):
    largest, used = copy.score(*BREAKS[term], REPLICATES[term])
    print(f"{term}: {largest} in {used} replicates")
    assert largest > joint.LIMIT

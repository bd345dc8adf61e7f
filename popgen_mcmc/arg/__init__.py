"""Private: the ancestral recombination graph, its posterior and the moves that sample it."""

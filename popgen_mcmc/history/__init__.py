"""Private: population size through time from a pairwise HMM and the frequency spectrum."""

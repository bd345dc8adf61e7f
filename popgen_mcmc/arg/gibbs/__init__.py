"""Private: Gibbs threading on a grid of times and a lattice of columns. See docs/gibbs.md."""

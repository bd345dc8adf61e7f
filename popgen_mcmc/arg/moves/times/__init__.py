"""Moves of the times and of the size history, given the branching and the mutations on edges."""

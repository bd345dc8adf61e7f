"""Private: from one chain to a whole run, with its windows, checkpoints, verdict and draws."""

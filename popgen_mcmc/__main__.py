"""`python -m popgen_mcmc`, by which workflow rules reach the install that Snakemake runs from."""

from popgen_mcmc.cli import main

main()

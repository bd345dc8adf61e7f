# The example that `snakemake --cores 2` runs in a checkout.
version: 1
runs:
  example:
    input: data/example.vcf
    mutation_rate: 1.25e-8
    recombination_rate: 1.25e-8
    ancestral: ref
    arg:
      ne: 10000
      threads: 1  # leaves a core to theta

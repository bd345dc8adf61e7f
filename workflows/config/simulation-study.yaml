# Replicated simulations under two models. In a checkout:
#   snakemake --cores 2 --configfile workflows/config/simulation-study.yaml
version: 1
out: results/study
runs:
  constant: &common
    replicates: 3
    mutation_rate: 1.25e-8
    recombination_rate: 1.25e-8
    simulate: {individuals: 4, length: 200000, ne: 10000}

  bottleneck:
    <<: *common
    simulate: {individuals: 4, length: 5000000, demes: workflows/config/bottleneck.demes.yaml}
    history: true
    arg:
      region: "1:1-200000"

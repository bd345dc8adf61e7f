# Run this with: popgen-mcmc run config.yaml
# An option has the name of its flag, so `popgen-mcmc arg --help` lists all that `arg:` takes.
# Rates are per base per generation. Relative paths start from the working directory.
version: 1
out: results                      # a run's jobs write to results/NAME/rep1/JOB

runs:
  # A first run, on simulated data, whose report shows the truth. Delete it when yours works.
  trial:
    simulate:
      individuals: 3
      length: 50000
      ne: 10000
    mutation_rate: 1.25e-8
    recombination_rate: 1.25e-8
    arg:
      ne: 10000
      hotspots: false             # The simulation has none. Leave this out for real data.
    answers: true                 # tables and figures

  # For your own data, uncomment these lines and drop those that you do not need.
  # my-data:
  #   input: genotypes.vcf.gz     # VCF, BCF, .sites, .trees or .tsz
  #   mutation_rate: 1.25e-8
  #   region: chr20:1000001-4000000
  #   samples: [A, B, C]          # or a file with one name per line
  #   sample_sheet: samples.tsv   # populations and ages
  #   accessible: callable.bed    # without a mask, unseen sequence counts as invariant
  #   ancestral: info             # ref, info, unknown or a FASTA file
  #   generation_time: 29         # to show years
  #   replicates: 1               # repeats, with consecutive seeds
  #   seed: 1
  #   theta: true                 # theta and arg run unless they are set to false
  #   history: true               # infer population size first, and give it to arg
  #   arg:
  #     recombination_map: map.txt  # with neither a map nor a rate, the rate is inferred
  #     until: trees              # stop when the trees are ready; `converged` takes far longer
  #     draws: 100
  #     compress: true            # write the draws as .tsz
  #     threads: 4                # cores for each window's job
  #   answers: {figures: pdf}

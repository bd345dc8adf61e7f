# The demographic model of simulation-study.yaml.
time_units: generations
demes:
  - name: A
    epochs:
      - {start_size: 15000, end_time: 3000}
      - {start_size: 3000, end_time: 1000}
      - {start_size: 15000, end_time: 0}

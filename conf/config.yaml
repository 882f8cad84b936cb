defaults:
  - _self_
  - problem: entropic
  - solver: sig
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: 0          # each run's seed derives from it
runs: 1          # independent repetitions
tolerance: null  # refine until the 95% bound on Y0's error is this share of Y0
budget: 6e8      # the work after which refinement stops: up to a minute of one core
workers: null    # cores to use; by default all
sensitivities: false  # true, or a list of params and starts: the derivatives of Y0 in them
overwrite: false # replace the results that hydra.run.dir or hydra.sweep.dir holds

hydra:
  job:
    name: sigbsde
    chdir: false
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}
  sweep:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}
    subdir: ${hydra.job.num}

# @package _global_
replicates: 24
resamples: 20
methods: [boot1, boot2, sand]
# OWATT has no compiled kernel, so the hundreds of processes that run this need not load Numba.
estimands: [ATE, OWATT]
scenario:
  _target_: steered.generate
  sample_size: 100
  score_models: {correct: [x]}
  outcome_models: {correct: [x]}

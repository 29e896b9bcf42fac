# @package _global_
replicates: 24
resamples: 20
methods: [boot1, wb_rad1, sand]
scenario:
  _target_: steered.generate
  sample_size: 100
  score_models: {correct: [x]}
  outcome_models: {correct: [x]}

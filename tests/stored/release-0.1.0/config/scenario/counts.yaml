# @package _global_
scenario:
  _target_: released_counts.generate
  sample_size: 300
  family: poisson
  parameters: {effect: 1.5}
  score_models: {correct: [x1, x2], wrong: [x1]}
  outcome_models: {correct: [x1, x2]}

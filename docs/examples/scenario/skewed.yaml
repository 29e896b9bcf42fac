# @package _global_
scenario:
  _target_: skewed_errors.generate
  sample_size: 400
  parameters: {confounding: 0.8}
  score_models: {correct: [age, frailty], wrong: [age]}
  outcome_models: {correct: [age, frailty]}

scenario:
  _target_: format_three.generate
  sample_size: 30
  analyses:
    mean: {_target_: format_three.mean}
  truth: {_target_: format_three.truth}
  conditions:
    delta: [-1, 0.5]
    shape: [normal, skewed]

scenario:
  _target_: format_two.generate
  sample_size: 150
  analyses:
    ours: {_target_: format_two.ours}
    flaky: {_target_: format_two.flaky}
  truth: {ATO: 1.4918}

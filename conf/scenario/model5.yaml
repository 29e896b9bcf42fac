# @package _global_
# Model 3 in a small sample.
scenario:
  sample_size: 50
  beta: [0.98, 0.3, 0.4, 0.4, 0.4, -0.1, -0.1, 0.1]

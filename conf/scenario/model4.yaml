# @package _global_
# Poor overlap, so extreme weights.
scenario:
  sample_size: 1000
  beta: [0.2, 1.0, -0.9, -0.9, 0.9, 0.15, 0.15, -0.2]

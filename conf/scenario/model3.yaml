# @package _global_
# Most treated.
scenario:
  sample_size: 1000
  beta: [0.98, 0.3, 0.4, 0.4, 0.4, -0.1, -0.1, 0.1]

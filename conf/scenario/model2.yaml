# @package _global_
# About half treated.
scenario:
  sample_size: 1000
  beta: [-0.78, 0.3, 0.4, 0.4, 0.4, -0.1, -0.1, 0.1]

# @package _global_
# Few treated.
scenario:
  sample_size: 1000
  beta: [-2.17, 0.3, 0.4, 0.4, 0.4, -0.1, -0.1, 0.1]

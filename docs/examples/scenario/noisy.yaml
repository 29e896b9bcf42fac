# @package _global_
# Model 2 in smaller samples, with noise that grows with treatment and with x1.
defaults:
  - model2

scenario:
  sample_size: 500
  noise_slopes: {z: 0.7, x1: 0.3}

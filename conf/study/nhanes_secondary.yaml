# @package _global_
# The paper's second analysis: the over-40s, with an added effect that varies by age and gender.
defaults:
  - nhanes

subset: age > 40
outcome: perturbed_mercury
derive:
  perturbed_mercury: log2_mercury + (fish.level == "high") * (8.56 - 0.168 * (age + gender))

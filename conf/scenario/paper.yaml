# @package _global_
scenario:
  include: [model1, model2, model3, model4, model5]

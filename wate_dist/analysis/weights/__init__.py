"""The ways to get weights. `base.WeightingMethod` says what each must offer."""

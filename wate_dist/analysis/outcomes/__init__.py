"""The kinds of outcome. `base.Outcome` says what each must offer."""

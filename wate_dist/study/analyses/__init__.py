"""Studies of the user's own analyses, in place of the estimator's grid."""

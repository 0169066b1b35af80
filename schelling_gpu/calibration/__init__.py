"""Which values of some options can give an observed city: approximate Bayesian computation."""

"""The likelihoods, their optimum, and the intervals and projections that follow from it."""

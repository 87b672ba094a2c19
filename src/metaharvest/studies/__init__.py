"""Questions that take many solves or simulations."""

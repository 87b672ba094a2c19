"""The posterior of the state-space model. Only `density` and `chains` need JAX and NumPyro."""

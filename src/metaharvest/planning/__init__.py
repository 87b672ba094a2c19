"""The plan: its Pyomo model, its starting point, and the check of its answer."""

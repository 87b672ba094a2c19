"""The bridge from any smooth Pyomo model to IPOPT, through cyipopt. It knows nothing of fish."""

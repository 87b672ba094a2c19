"""Smooth nonlinear programs: from Pyomo or from arrays, to IPOPT or to a structured method. No fish here."""

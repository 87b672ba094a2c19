"""Optimal-control problems in discrete time: their terms, step, derivatives and steady states. No fish here."""

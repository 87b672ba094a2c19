"""The bridge from any smooth Pyomo model to IPOPT, through cyipopt. It knows nothing of fish."""

from contextvars import ContextVar

# Python cannot act on Ctrl-C while IPOPT factorises. A program that has nothing to tidy up sets
# this, and the system then ends it at once.
may_end_abruptly: ContextVar[bool] = ContextVar("may_end_abruptly", default=False)

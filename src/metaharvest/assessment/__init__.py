"""Stock assessment: likelihood models of catch and CPUE, and their diagnostics."""

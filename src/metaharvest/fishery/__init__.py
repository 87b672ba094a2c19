"""The validated description of a fishery, and its biology and economics."""

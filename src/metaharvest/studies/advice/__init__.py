"""Reference points, and the table of catch options."""

"""Which patches to close."""

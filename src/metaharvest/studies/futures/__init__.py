"""Policies tried against random futures."""

"""The equations and parameters of each model of a stock."""

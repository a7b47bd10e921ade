"""The mathematics of a discrete chain in series."""

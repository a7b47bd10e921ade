"""Fits to moments and to behaviour at zero."""

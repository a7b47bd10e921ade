"""Fits that choose the rates of phases in series, and their weights."""

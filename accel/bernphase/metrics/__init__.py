"""Distances and measures of fit."""

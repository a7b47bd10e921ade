"""Fits of discrete chains."""

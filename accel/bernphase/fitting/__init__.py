"""Chains chosen to follow a target."""

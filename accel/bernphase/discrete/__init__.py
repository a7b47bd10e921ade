"""Acyclic discrete phase-type distributions."""

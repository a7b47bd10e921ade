"""Queues built on distributions."""

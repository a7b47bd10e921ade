"""The approximants: BE sums and phase-type distributions."""

"""The public classes of distributions and approximants."""

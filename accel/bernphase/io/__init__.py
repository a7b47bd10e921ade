"""Reading users’ files."""

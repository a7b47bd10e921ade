"""How close an approximant is, and how to make it closer."""

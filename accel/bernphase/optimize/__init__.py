"""What fits and optimised bounds share: linear programs, searches, grids and bases."""

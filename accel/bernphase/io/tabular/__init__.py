"""Turns the text of a table into columns of numbers."""

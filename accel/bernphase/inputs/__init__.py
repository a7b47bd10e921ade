"""Checks of arguments, and the warnings and progress reports that go back to the caller."""

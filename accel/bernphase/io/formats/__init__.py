"""The kinds of file: one module each, which reads or writes it."""

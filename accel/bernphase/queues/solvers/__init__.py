"""One file to a kind of queue."""

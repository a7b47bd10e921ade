"""What the queue solvers share: the model that they are given, and their numerical methods."""

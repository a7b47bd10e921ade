"""`Law`, the one form in which the engine sees a distribution, and its kinds."""

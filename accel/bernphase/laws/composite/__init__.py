"""Times that are made of other times: in sequence, side by side, picked at random, or tried again.

An `expression` is what the user wrote, and a `step` is how it is computed. Most steps act on their parts' curves
directly. Sums and retries put their parts on a `lattice`, once rounded down and once up, and `refinement` makes that
lattice finer until the two results are close.
"""

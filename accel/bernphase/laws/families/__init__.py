"""Named families of distributions, whose formulas give envelopes that proofs can rest on."""

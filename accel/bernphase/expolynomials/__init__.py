"""Sums of terms c·x^p·e^(λx) with signed and complex parts, which are what an ME distribution is made of."""

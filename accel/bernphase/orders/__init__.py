"""The search for the least order n±(ε) at which shifted samples make a bound."""

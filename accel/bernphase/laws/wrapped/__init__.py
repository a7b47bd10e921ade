"""Laws made of other people's functions, which can be evaluated but not looked into."""

"""Whether one law is stochastically larger than another."""

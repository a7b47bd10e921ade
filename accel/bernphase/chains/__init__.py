"""The mathematics behind the public distributions."""

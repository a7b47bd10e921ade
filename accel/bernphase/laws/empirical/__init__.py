"""The laws of observed data, which may be censored, truncated or binned."""

"""Files: reading users’ data, storing results, and writing chains for other tools."""

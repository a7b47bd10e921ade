"""The papers' construction: nodes, samples and a quick rate."""

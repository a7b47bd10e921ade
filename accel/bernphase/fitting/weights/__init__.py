"""Fits that choose the weights of phases whose rates follow a pattern."""

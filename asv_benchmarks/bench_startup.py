"""Compile time and start-up."""

from .startup import cold_seconds, warm_ratio


def track_first_run():
    return cold_seconds()


def track_warm_start():
    return warm_ratio()


track_first_run.unit, track_warm_start.unit = "seconds", "times the imports"
track_first_run.timeout = track_warm_start.timeout = 300

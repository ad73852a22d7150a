"""Arm states in arrays, the ranking and the operating rules. No I/O: time is an argument."""

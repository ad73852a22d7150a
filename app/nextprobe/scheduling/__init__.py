"""Decides what is probed next, from arrays of arm states. It reads no file and no clock."""

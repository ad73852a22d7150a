"""Sends events out: signed to programs, and as messages to people."""

"""Turns any command into a probe. It reaches the service only through the client."""

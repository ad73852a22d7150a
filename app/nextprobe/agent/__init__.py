"""Runs a check for each leased component. It reaches the service only through the client."""

"""Pools, API keys and retention."""

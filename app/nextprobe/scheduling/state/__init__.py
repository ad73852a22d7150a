"""The fleet in memory: its stored state, what is derived from it, its risk and its caches."""

"""Compares policies by driving the scheduling code that is served."""

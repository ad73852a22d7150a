"""The store, a write, the writer, and who is calling. Every other folder builds on these."""

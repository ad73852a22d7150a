"""The mathematics, in slots. NumPy only: no I/O and no clock."""

"""Decides what each column of an inventory is read as. `plan` is the way in."""

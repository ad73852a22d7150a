"""Findings: how reports open them, and what people do with them."""

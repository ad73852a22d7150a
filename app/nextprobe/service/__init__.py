"""The use cases, which join storage and scheduling."""

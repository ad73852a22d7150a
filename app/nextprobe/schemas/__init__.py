"""The documents that the API takes and gives. Shared with the client, so Pydantic only."""

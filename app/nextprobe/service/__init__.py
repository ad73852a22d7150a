"""What the API can do, with no HTTP and no SQL."""

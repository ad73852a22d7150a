"""One module for each resource. A route reads the request and calls one use case."""

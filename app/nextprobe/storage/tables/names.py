"""The further names and addresses of components."""

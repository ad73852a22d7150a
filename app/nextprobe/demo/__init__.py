"""The real service on a throwaway database, with a simulated fleet and simulated probes."""

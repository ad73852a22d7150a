"""Made-up components and probes, played against the real service in a temporary folder."""

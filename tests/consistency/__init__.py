"""Whatever is done, all replicas give the same answers, and all routes the same figures."""

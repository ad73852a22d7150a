"""Files about the past: results of earlier checks, and the times that they and traces hold."""

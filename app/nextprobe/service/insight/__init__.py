"""Reads that judge a pool: plans, summaries, explanations and coverage."""

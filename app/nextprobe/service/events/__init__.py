"""What happened, for those who must be told: the feed and its webhooks."""

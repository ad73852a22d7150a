"""The schedule, leases, and the reports that come back."""

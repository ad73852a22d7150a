"""How reports and alerts change what a pool believes about its components."""

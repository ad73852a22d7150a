"""Components: registering, importing, listing, and finding them by name or address."""

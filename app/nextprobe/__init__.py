"""Tells security probes which components to inspect next. The public API is `nextprobe.client`."""

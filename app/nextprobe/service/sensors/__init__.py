"""What sensors and scanners send in their own formats: alerts and scans."""

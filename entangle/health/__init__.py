"""An array's health (healthy, degraded, unavailable or lost), and what the user should do next."""

"""The loop over rows and particles that every model shares, and how Python drives it."""

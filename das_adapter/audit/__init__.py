"""The budget audit: what a config and a mechanism really spend."""

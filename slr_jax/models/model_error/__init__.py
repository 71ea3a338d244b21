"""What no model allows for: that its own assumptions are wrong."""

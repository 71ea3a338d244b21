"""Step 1: bytes and frames to sheets of text."""

"""What changed between two runs: their data side by side, the refits between them, and the table."""

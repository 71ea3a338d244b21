"""What to judge a chain ladder by. Each function takes triangles, and fits nothing."""

"""Step 3: records to numbers on a grid of periods, and so to triangles."""

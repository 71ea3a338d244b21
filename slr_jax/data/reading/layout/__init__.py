"""Step 2: sheets to tables, and tables of every shape to records, still as text."""

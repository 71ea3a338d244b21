"""What the words in a file say: the role of a column, a period, a title, a basis or a type of transaction."""

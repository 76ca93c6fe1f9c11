"""What a file of layers is, and what it holds: told apart from a table, unpacked, or read as stations."""

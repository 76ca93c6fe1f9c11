"""From a table's text to numbers."""

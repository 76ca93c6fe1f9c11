"""The report's maps and charts."""

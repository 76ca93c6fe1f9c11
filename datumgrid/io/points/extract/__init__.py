"""From bytes to a table of text and back: the kinds of file, decoding, splitting and writing."""

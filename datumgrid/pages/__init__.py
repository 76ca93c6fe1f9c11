"""The web pages: the report of a release, its converter, and the index of an output folder."""

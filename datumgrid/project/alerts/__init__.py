"""Telling people what is new, once, through Apprise."""

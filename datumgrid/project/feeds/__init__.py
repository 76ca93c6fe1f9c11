"""Inputs that come from a web server or a bucket, by way of a mirror on this machine."""

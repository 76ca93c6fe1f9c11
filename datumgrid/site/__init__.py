"""The pages for a release's users: the converter and the index page."""

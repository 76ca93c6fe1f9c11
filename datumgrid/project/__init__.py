"""A project: its config and its inputs, and the steps that make a release of them."""

"""A job, from its config to a published release."""

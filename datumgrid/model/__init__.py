"""The parts of a model, with no files and no settings."""

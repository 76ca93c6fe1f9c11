"""The bundled example config."""

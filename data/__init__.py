"""The bundled Thai coordinates."""

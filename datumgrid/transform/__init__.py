"""Routes and geoids, applied to tables and layers."""

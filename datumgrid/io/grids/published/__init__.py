"""Models and geoids that others publish. PROJ does their arithmetic, and this gives each point a status."""

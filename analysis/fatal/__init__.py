"""Which sets of drives destroy data. Importing this package loads no numpy; `enumeration` loads numba."""

"""The study of real grids behind the headline. `make grids` runs it."""

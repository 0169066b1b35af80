"""Cities: made from networks and census areas, and kept in files."""

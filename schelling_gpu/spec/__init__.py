"""From what users write (flags, specs, grid files) to a checked plan."""

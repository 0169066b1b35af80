"""The options whose value may be a file: specs, designs, grids, utilities and cities."""

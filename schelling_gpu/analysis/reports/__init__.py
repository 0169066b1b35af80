"""Results as tables and as printed text."""

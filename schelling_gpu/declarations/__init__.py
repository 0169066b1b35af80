"""Options, measures and fields, each declared once."""

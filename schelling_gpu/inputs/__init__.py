"""The values of options: from text, from Python and from files, and back to text."""

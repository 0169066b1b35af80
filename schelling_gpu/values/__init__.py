"""The values of options: from text and from Python, and back to text."""

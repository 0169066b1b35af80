"""The engines behind one protocol. They know no files."""

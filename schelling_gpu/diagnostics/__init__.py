"""`doctor` and `bench`: does this machine run the model right, and how fast."""

"""Measure a Dataset's snapshots, and the census that they are compared with."""

"""The model as plain data: parameters, thresholds, random streams, initial states and the reference rule."""

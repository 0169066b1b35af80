"""From a plan to a result file: batches, workers and saving."""

"""A GPU for machines that have none. See docs/gpus-and-clusters.md for what it shows and what it cannot."""

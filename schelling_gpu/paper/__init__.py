"""The experiments of Hatna and Benenson (2015) as ordinary specs, with their figures and claims."""

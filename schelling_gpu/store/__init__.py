"""Results on disk: the HDF5 file, and the journal that makes a sweep resumable. It knows no backend."""

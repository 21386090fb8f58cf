"""Use an array in place: as a view, as open files, or as a mount."""

"""epifit's own files: result folders and append-only records."""

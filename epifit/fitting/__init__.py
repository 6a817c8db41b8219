"""Maximum likelihood as plans of tasks, for every study that fits."""

"""What each warning casts doubt on, so that a result can be marked where it stands."""

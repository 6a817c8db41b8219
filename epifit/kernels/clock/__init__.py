"""The model's own clock: cuts time into pieces, and says what happens at the start of each."""

"""Gates for a whole chip: the cancellation of crosstalk, and the gates of a coupled pair."""

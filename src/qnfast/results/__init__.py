"""What a user gets back: the measures of one design or of many."""

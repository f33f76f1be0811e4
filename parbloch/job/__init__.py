"""Running any study: ranks, realizations, resuming and progress."""

"""Private: one function per job, from input to a finished run folder."""

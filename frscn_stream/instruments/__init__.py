"""Check each tag that a sensor uses against the others, and stand in for one that has failed."""

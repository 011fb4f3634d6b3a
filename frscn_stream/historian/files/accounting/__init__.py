"""The stage that accounts for every line and column of a table."""

"""Settings: their table, how they are read and checked, and the files and code that they name."""

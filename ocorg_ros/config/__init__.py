"""Settings: their table, and reading them from arguments and files."""

"""Private: users' files to validated arrays."""

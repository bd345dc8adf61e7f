"""Private: each option, declared once for the command line, the configuration and the API."""

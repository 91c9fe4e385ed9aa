"""Command line, configuration and the wiring of the roles."""

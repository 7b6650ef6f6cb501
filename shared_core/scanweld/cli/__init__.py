"""The command line, a module for each command. Start with `main`."""

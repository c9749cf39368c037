"""The rainscalegan command: argument parsing and printing."""

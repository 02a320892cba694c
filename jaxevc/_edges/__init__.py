"""Edge layer: the command line, the table reader and plots."""

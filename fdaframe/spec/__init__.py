"""What to fit, as the user wrote it: the options, their checks, and YAML."""

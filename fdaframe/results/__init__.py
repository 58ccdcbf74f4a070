"""One typed record of all that a fit found, which the report and storage read."""

"""Make sense of what a file or a frame holds: its ids, its columns, its curves and their grid."""

"""What release 0.2 computed and saved, which later releases must keep."""

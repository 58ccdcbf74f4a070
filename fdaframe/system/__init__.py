"""What the work needs of the machine: workers, memory, a progress bar and text encodings."""

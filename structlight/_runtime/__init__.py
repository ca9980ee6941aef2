"""What every layer runs on: threads, memory, compiling and files."""

"""From a write to a commit. All but the writer is free of I/O."""

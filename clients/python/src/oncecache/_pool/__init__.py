"""A pool on disk, in the format of docs/pool-format.md."""

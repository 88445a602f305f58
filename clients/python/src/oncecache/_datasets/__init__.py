"""Large files, read through memory and a pool on disk. Unlike the rules, this runs on the callers' threads."""

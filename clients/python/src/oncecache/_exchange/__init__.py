"""The Exchange stream: framing, heartbeats and reconnection. Runs on the worker thread."""

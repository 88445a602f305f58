"""The client rules of docs/protocol.md, shared by the threaded and the asyncio face. Runs on the worker thread."""

"""Messages and plain gRPC stubs, generated from the proto files."""

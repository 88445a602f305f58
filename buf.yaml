version: v2
modules:
  - path: proto
lint:
  use:
    - STANDARD
  # The gRPC project fixed these names; clients depend on them as they are.
  ignore:
    - proto/grpc
breaking:
  use:
    - FILE

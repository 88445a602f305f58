# Run from the repository's root by `npm run generate`. The plugins are pinned in tools/go.mod, a module of its own so
# that users of the client do not depend on them.
version: v2
managed:
  enabled: true
  override:
    - file_option: go_package_prefix
      value: github.com/oncecache/oncecache/clients/go/gen
inputs:
  - directory: proto
    paths:
      - proto/oncecache
plugins:
  - local: [go, -C, clients/go/tools, tool, protoc-gen-go]
    out: clients/go/gen
    opt: paths=source_relative
  - local: [go, -C, clients/go/tools, tool, protoc-gen-go-grpc]
    out: clients/go/gen
    opt: paths=source_relative

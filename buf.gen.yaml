version: v2
plugins:
  - local: protoc-gen-es
    out: proto/gen
    opt:
      - target=ts
      - import_extension=js
  - local: [node, scripts/protoc-gen-wire.mjs]
    out: proto/gen

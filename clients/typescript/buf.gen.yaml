version: v2
clean: true
inputs:
  - directory: ../../proto
    paths: [../../proto/featherdex/v1/core.proto]
plugins:
  - local: protoc-gen-es
    out: src/gen
    opt: [target=ts, import_extension=js]

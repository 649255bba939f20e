# Generates a Go client with plugins on the PATH. docs/other-languages.md adapts it to other languages.
version: v2
inputs:
  - directory: proto
    paths: [proto/featherdex/v1/core.proto]
managed:
  enabled: true
  override:
    # Your module's path, and then the `out` below.
    - file_option: go_package_prefix
      value: example.com/app/gen
plugins:
  - local: protoc-gen-go
    out: gen
    opt: paths=source_relative
  - local: protoc-gen-go-grpc
    out: gen
    opt: paths=source_relative

# A tag such as v0.1.0 builds wheels and binary archives, and attaches them to a draft release.
# Started by hand, it only builds and checks them.
name: Release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  sdist:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: PyO3/maturin-action@v1
        with:
          command: sdist
          args: --out dist
      - name: Check that the tag is the version
        if: github.ref_type == 'tag'
        run: ls "dist/featherdex-${GITHUB_REF_NAME#v}.tar.gz"
      - uses: actions/upload-artifact@v4
        with:
          name: sdist
          path: dist/*
          if-no-files-found: error

  build:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { runner: ubuntu-24.04, target: x86_64-unknown-linux-gnu }
          - { runner: ubuntu-24.04-arm, target: aarch64-unknown-linux-gnu }
          - { runner: macos-15, target: aarch64-apple-darwin }
    runs-on: ${{ matrix.runner }}
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - uses: PyO3/maturin-action@v1
        with:
          target: ${{ matrix.target }}
          rust-toolchain: stable
          # The oldest glibc that ONNX Runtime's own wheels run on. macOS ignores it.
          manylinux: "2_28"
          args: --release --strip --out dist
      - name: Install the wheel and search with it
        run: python scripts/check-install --wheel dist/*.whl
      - name: Pack the wheel's binary
        env:
          TARGET: ${{ matrix.target }}
        run: |
          unzip -j dist/*.whl '*.data/scripts/featherdex' -d unpacked
          chmod +x unpacked/featherdex
          version=$(unpacked/featherdex --version | cut -d ' ' -f 2)
          name="featherdex-$version-$TARGET"
          mkdir -p "$name/completions" archives
          cp unpacked/featherdex README.md LICENSE-MIT LICENSE-APACHE "$name"
          "$name/featherdex" completions bash >"$name/completions/featherdex.bash"
          "$name/featherdex" completions zsh >"$name/completions/_featherdex"
          "$name/featherdex" completions fish >"$name/completions/featherdex.fish"
          tar -czf "archives/$name.tar.gz" "$name"
          cp dist/*.whl archives
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.target }}
          path: archives/*
          if-no-files-found: error

  release:
    if: github.event_name == 'push'
    needs: [sdist, build]
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          path: dist
          merge-multiple: true
      - name: Draft the release
        working-directory: dist
        env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
        run: |
          sha256sum featherdex-* >SHA256SUMS
          gh release create "$GITHUB_REF_NAME" --draft --verify-tag --generate-notes ./*

name: Release builds

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  wheel:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-22.04, ubuntu-22.04-arm, macos-15]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: PyO3/maturin-action@v1
        with:
          rust-toolchain: "1.95"
          manylinux: "2_28"
          args: --release --out dist
      - run: pip install dist/*.whl
      - run: table2graph build mappings/examples/shop/shop.xml --out graph
      - uses: actions/upload-artifact@v4
        with:
          name: wheel-${{ matrix.os }}
          path: dist/*.whl

  binary:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-22.04, ubuntu-22.04-arm, macos-15]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install 1.95 --profile minimal
      - run: cargo +1.95 build --release --locked
      - run: target/release/table2graph build mappings/examples/shop/shop.xml --out graph
      # An artifact does not keep a file's permissions, so the binary goes in an archive.
      - run: tar -czf table2graph.tar.gz LICENSE -C target/release table2graph
      - uses: actions/upload-artifact@v4
        with:
          name: binary-${{ matrix.os }}
          path: table2graph.tar.gz

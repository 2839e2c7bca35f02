# A tag `v<version>` builds, loads and publishes every package. A manual run stops short of publishing.
# npm trusts this workflow by its file name and its environment, so neither can be renamed alone.
name: Release

on:
  push:
    tags: ['v*']
  workflow_dispatch:

permissions:
  contents: read

# As in ci.yml.
env:
  RUSTUP_TOOLCHAIN: 1.95.0

jobs:
  test:
    uses: ./.github/workflows/ci.yml

  build:
    strategy:
      fail-fast: false
      matrix:
        # AlmaLinux 8 has glibc 2.28.
        include:
          - { platform: linux-x64-gnu, runner: ubuntu-24.04, image: 'almalinux:8' }
          - { platform: linux-arm64-gnu, runner: ubuntu-24.04-arm, image: 'almalinux:8' }
          - { platform: linux-x64-musl, runner: ubuntu-24.04, image: 'node:20-alpine', add: x86_64-unknown-linux-musl }
          - {
              platform: linux-arm64-musl,
              runner: ubuntu-24.04-arm,
              image: 'node:20-alpine',
              add: aarch64-unknown-linux-musl,
            }
          - { platform: darwin-arm64, runner: macos-15 }
          - { platform: darwin-x64, runner: macos-15-intel }
          - { platform: windows-x64, runner: windows-2025 }
    name: ${{ matrix.platform }}
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-node@v6
        with:
          node-version: 20
      - run: rustup toolchain install ${{ env.RUSTUP_TOOLCHAIN }} --profile minimal
      - if: matrix.add
        run: rustup target add ${{ matrix.add }}
      - run: node scripts/release.mjs build ${{ matrix.platform }}
      - name: Load the binary and proxy a call
        if: ${{ !matrix.image }}
        run: node __test__/install/smoke.mjs
      - name: Load the binary and proxy a call, on the oldest system it is for
        if: matrix.image
        # An image that has no Node of its own gets the runner's.
        run: >
          docker run --rm -v "$PWD:/package" -v "$(command -v node):/usr/bin/node" -w /package ${{ matrix.image }}
          node __test__/install/smoke.mjs
      - uses: actions/upload-artifact@v7
        with:
          name: binary-${{ matrix.platform }}
          path: gatehouse.${{ matrix.platform }}.node
          if-no-files-found: error

  pack:
    needs: build
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-node@v6
        with:
          node-version: 24
      - uses: actions/download-artifact@v8
        with:
          pattern: binary-*
          path: .work/release
          merge-multiple: true
      # cargo lists the crates whose licences are shipped.
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal
      - run: node scripts/release.mjs pack tarballs
      - uses: actions/upload-artifact@v7
        with:
          name: tarballs
          path: tarballs
          if-no-files-found: error

  # The only job that npm gives a token to. It installs nothing, and can be run again if it stops halfway.
  publish:
    if: github.event_name == 'push'
    needs: [test, pack]
    runs-on: ubuntu-24.04
    timeout-minutes: 75
    environment: npm
    permissions:
      contents: read
      id-token: write
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-node@v6
        with:
          node-version: 24
          package-manager-cache: false
      - uses: actions/download-artifact@v8
        with:
          name: tarballs
          path: tarballs
      - run: node scripts/release.mjs publish tarballs

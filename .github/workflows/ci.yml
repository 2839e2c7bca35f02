name: CI

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: '17 4 * * 1'
  workflow_call:

permissions:
  contents: read

# A newer clippy has new warnings, which would stop a release.
env:
  RUSTUP_TOOLCHAIN: 1.95.0

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        node: [20, 22, 24]
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-node@v6
        with:
          node-version: ${{ matrix.node }}
          cache: npm
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal --component clippy,rustfmt
      - run: sudo apt-get update && sudo apt-get install -y nginx redis-server python3-venv
      - run: .ci/run
        env:
          CHROMIUM_PATH: /usr/bin/google-chrome

  # Weekly and before a release: these take long, or can fail with no change of ours. They install Debian's packages.
  thorough:
    if: github.event_name == 'schedule' || github.event_name == 'workflow_dispatch' || github.ref_type == 'tag'
    runs-on: ubuntu-24.04
    container:
      image: rust:1.95.0-bookworm
      options: --init
    timeout-minutes: 240
    strategy:
      fail-fast: false
      matrix:
        # The last two commands share their binaries.
        scripts:
          - 'test:install'
          - 'test:first-run test:edge'
          - 'test:real test:providers'
          - 'test:infra test:chaos'
          - 'audit'
          - 'test:platforms test:release'
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-node@v6
        with:
          node-version: 22
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - name: Let root use the runner's checkout
        run: git config --system --add safe.directory '*'
      - run: npm ci --ignore-scripts
      - run: echo "$SCRIPTS" | xargs -n 1 npm run
        env:
          SCRIPTS: ${{ matrix.scripts }}

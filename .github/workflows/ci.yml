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
      - run: sudo apt-get update && sudo apt-get install -y nginx redis-server python3-venv
      - run: .ci/run
        env:
          CHROMIUM_PATH: /usr/bin/google-chrome

  # Weekly and before a release: these take long, or can fail with no change of ours.
  thorough:
    if: github.event_name == 'schedule' || github.ref_type == 'tag'
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        script: ['test:install', 'test:edge', 'test:real', 'test:providers', audit]
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-node@v6
        with:
          node-version: 22
      - if: matrix.script == 'test:real'
        run: >
          sudo apt-get update && sudo apt-get install -y postgresql php-cli php-laravel-framework php-sqlite3
          puma ruby-activerecord ruby-devise ruby-railties ruby-sqlite3
      - if: matrix.script == 'test:providers'
        run: >
          sudo apt-get update && sudo apt-get install -y chromium ruby-activerecord ruby-doorkeeper-openid-connect
          ruby-sqlite3 ruby-webrick
      - run: npm ci --ignore-scripts
      - run: npm run ${{ matrix.script }}

  # As above. Building for every platform takes tools from Debian, and these commands share the binaries.
  every-platform:
    if: github.event_name == 'schedule' || github.ref_type == 'tag'
    runs-on: ubuntu-24.04
    container: rust:1-bookworm
    timeout-minutes: 240
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-node@v6
        with:
          node-version: 22
      - run: npm run test:platforms
      - if: ${{ !cancelled() }}
        run: npm run test:release

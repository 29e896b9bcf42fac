name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: .ci/run
        env:
          # The real data are not part of the repository, so their tests are skipped here.
          WATE_DIST_DATA: none

  versions:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    strategy:
      matrix:
        include:
          - {python: "3.14", target: newest}
          - {python: "3.11", target: lowest}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: make ${{ matrix.target }}
        env:
          WATE_DIST_DATA: none

  other-systems:
    runs-on: ${{ matrix.system }}
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        system: [windows-latest, macos-latest]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: python -m pip install -e ".[formats,quick]"
      - run: python -m wate_dist.run +scenario=model2 replicates=20
      - run: python -m wate_dist.report output=results/model2
      - run: python -m pytest -n 2 -m "not slow"
        env:
          WATE_DIST_DATA: none

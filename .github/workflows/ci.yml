name: Test and publish

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:
    inputs:
      publish:
        description: The edition to publish to GitHub Pages. The full one has the solutions and keys.
        type: choice
        options: [none, student, full]
        default: none

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.15"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    env:
      PYTHONUTF8: "1" # the tests read files in the default encoding
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: constraints.txt
      # These are the steps of `make test`, since Windows has no make.
      - run: python -m pip install --only-binary=":all:" -c constraints.txt -e ".[test]"
      - run: ruff check .
      - run: ruff format --check .
      - run: mypy
      - run: python -m pytest -n 2 --dist loadfile

  site:
    if: github.event_name == 'workflow_dispatch' && inputs.publish != 'none'
    needs: test
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make ${{ inputs.publish == 'full' && 'pdf' || 'student' }}
      - uses: actions/upload-pages-artifact@v4
        with:
          path: ${{ inputs.publish == 'full' && '_build/html' || '_build/student/html' }}

  publish:
    needs: site
    runs-on: ubuntu-latest
    concurrency: pages
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deployment.outputs.page_url }}
    steps:
      - id: deployment
        uses: actions/deploy-pages@v4

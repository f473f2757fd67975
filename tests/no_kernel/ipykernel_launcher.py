"""Takes the place of Jupyter's launcher under `make quick`, so that no process starts a kernel."""

raise SystemExit("`make quick` starts no kernel. Give this test the marker `kernel`.")

"""The analysis behind ``overdisp report``.

`page` runs the notebook ``template.md`` and turns its output into HTML. The notebook asks
`analysis` for the fits, and `sections`, `effects` and `figures` for what to show of them.
"""

"""The analysis behind ``overdisp report``.

`analysis` makes the fits, and `conclusions`, `effects`, `sections` and `figures` work out what to
show of them. The words and the markup are in ``templates/``, which `page` fills.
"""

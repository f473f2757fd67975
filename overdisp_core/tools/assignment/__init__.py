"""The machinery of ``overdisp assign``. The mechanisms and the key are not in the package."""

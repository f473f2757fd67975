"""The frame of an HTML page that needs no other file and no network."""

import hashlib
from base64 import b64encode
from html import escape

# The policy has the browser refuse every request, and every script but the page's own.
_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src {allowed}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>
{style}</style>
</head>
<body>
<main>
{body}
</main>
{script}
</body>
</html>
"""


def webpage(title: str, style: str, body: str, code: str = "") -> str:
    script, allowed = "", "'none'"
    if code:
        script = f"<script>{code}</script>"
        allowed = f"'sha256-{b64encode(hashlib.sha256(code.encode()).digest()).decode()}'"
    return _PAGE.format(title=escape(title), style=style, body=body, script=script, allowed=allowed)

"""The dashboard's scripts and styles, and some data, as one HTML file that loads nothing."""

import base64
import hashlib
import re
from pathlib import Path

import msgspec

_STATIC = Path(__file__).parent.parent / "api" / "static"
_MODULES = ("dom", "format", "chart", "events", "calibration", "overview", "report")
_MODULE_SYNTAX = re.compile(r"^(import .*;\n|export )", re.MULTILINE)

_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>tickwatch replay</title>
<link rel="icon" href="data:,">
<style>{style}</style>
</head>
<body class="report">
<header><span class="brand">tickwatch replay</span></header>
<div class="columns">
<main id="view"><noscript>The report needs JavaScript.</noscript></main>
<aside></aside>
</div>
<script id="data" type="application/json">{data}</script>
<script type="module">{script}</script>
</body>
</html>
"""


def page_of(data: object) -> bytes:
    style = _read("vendor/uPlot.min.css") + _read("style.css")
    script = f"/* uPlot:\n{_read('vendor/uPlot.LICENSE')}*/\n{_read('vendor/uPlot.iife.min.js')}\n"
    script += "".join(_MODULE_SYNTAX.sub("", _read(f"{name}.js")) for name in _MODULES)
    policy = (
        f"default-src 'none'; img-src data:; script-src {_hash(script)}; style-src {_hash(style)}"
    )
    # With no < in it, no text can end its element.
    text = msgspec.json.encode(data).decode().replace("<", "\\u003c")
    return _PAGE.format(policy=policy, style=style, script=script, data=text).encode()


def _read(name: str) -> str:
    return (_STATIC / name).read_text("utf-8")


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"

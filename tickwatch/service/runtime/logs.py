"""Logs on standard error, as text or as one JSON object a line."""

import json
import logging
import time

from tickwatch.detectors._kernel import on_first_compile
from tickwatch.service.schema.times import iso


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": iso(int(record.created * 1000)),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line, ensure_ascii=False)


def start_logging(style: str, level: str) -> None:
    handler = logging.StreamHandler()
    text = logging.Formatter("%(asctime)s %(levelname)-7s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    text.converter = time.gmtime
    handler.setFormatter(_JsonLines() if style == "json" else text)
    # Libraries stay at warnings: below that they log URLs and headers, which can hold keys.
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("tickwatch").setLevel(level.upper())
    notice = "Compiling the detectors. This happens only once."
    on_first_compile(lambda: logging.getLogger(__name__).info(notice))

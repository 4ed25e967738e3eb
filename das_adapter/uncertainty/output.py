"""The three files that each of the commands writes: a table, a page and the page's figures."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from das_adapter.report.publish import REPORT_FILE


def file_names(command: str) -> tuple[str, str, str]:
    return f"{command}.csv", REPORT_FILE, f"{command}.json"


def write_page(folder: Path, document: Mapping[str, Any], page: str) -> None:
    """Write a result's JSON, and the `page` that was made from it."""
    _, page_file, json_file = file_names(document["command"])
    texts = {page_file: page, json_file: json.dumps(document, indent=2, allow_nan=False) + "\n"}
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8", errors="replace", newline="")

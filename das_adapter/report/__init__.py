"""What `validate` and `trials` leave behind: result.json, and the same as report.html."""

from das_adapter.report.publish import REPORT_FILE, publish, require_free

__all__ = ["REPORT_FILE", "publish", "require_free"]

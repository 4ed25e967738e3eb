import das_framework.ctools.clogging  # noqa: F401

LOGGING_SECTION = "logging"

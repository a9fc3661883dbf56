"""`optimize --report`: the plans as one HTML page that needs no other file."""

from pisjax.cli.report.page import Planned, check_report, report_option, write_report

__all__ = ["Planned", "check_report", "report_option", "write_report"]

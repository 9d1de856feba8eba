"""The error counters of captures and message logs, and what each means."""

from drivers.c37118.error_counters import ERROR_COUNTERS

FILE_ERROR_COUNTERS = ERROR_COUNTERS | {
    "configuration_changes": "changes of configuration",
    "lost_tcp_bytes": "bytes of TCP streams that the capture missed",
    "incomplete_datagrams": "datagrams with an IP fragment missing",
    "short_packets": "packets that were not captured in full",
    "unknown_link_packets": "packets of a link type that cannot be read",
    "repeated_rows": "rows of tables that repeat an earlier row's time, and were left out",
    "cut_off_files": "files that are cut off",
    "unreadable_log_lines": "lines of message logs that hold no message",
}

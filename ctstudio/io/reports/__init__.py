"""A file for each format of report. `formats.report_file` is their front."""

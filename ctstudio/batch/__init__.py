"""One set of settings and one QA for many scans, or many settings for one scan."""

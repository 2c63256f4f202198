"""A file for each test of a phantom. Each turns an `Exam` into a `Section` of the report."""

"""From text and workbooks to rows under a header. `ctstudio.formats.table` is the way in."""

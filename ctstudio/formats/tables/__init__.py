"""From text and workbooks to rows under a header. `ctstudio.formats.common.table` is the way in."""

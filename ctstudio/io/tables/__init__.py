"""From text and workbooks to rows under a header. `ctstudio.io.common.table` is the way in."""

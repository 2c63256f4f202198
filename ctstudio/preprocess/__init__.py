"""From a scan to a `Channel`: flat field, binning, object support, redundancy weights and scatter."""

"""What every layer uses: errors, array types, threads, memory probing, resampling and numbers as text."""

from ctstudio.common.kernel_cache import forgive_cache_faults

forgive_cache_faults()  # here, because every module with a kernel imports this package first

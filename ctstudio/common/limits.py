"""The limits on what a user brings. Each is far above real work, and docs/limits.md states every one.

A refusal names its limit, and comes before the work. An algorithm's own choices do not belong here.
"""

# Text, tables and stored documents
LARGEST_TEXT_BYTES = 32 << 20
LONGEST_LINE = 2_000_000  # characters
MOST_TABLE_ROWS = 200_000
MOST_TABLE_CELLS = 2_000_000
LARGEST_WORKBOOK_BYTES = 64 << 20  # unpacked
MOST_WORKBOOK_PARTS = 2000
DEEPEST_NESTING = 32  # of TOML
DEEPEST_XML = 64
LARGEST_NUMBER = 1e15  # in a TOML file

# Projections
MOST_FRAMES = 1_000_000  # a clinical helix has 50,000
LARGEST_FRAME_PIXELS = 1 << 28  # a large panel has 2^25
LARGEST_HEADER_NUMBER = 1e12
MOST_NPZ_ARRAYS = 1000
MOST_HDF5_OBJECTS = 100_000
DEEPEST_HDF5 = 32  # and MATLAB's structs

# Volumes
MOST_DICOM_FILES = 100_000
MOST_DICOM_ELEMENTS = 3_000_000  # in one file; a large structure set has 300,000
DEEPEST_DICOM_NESTING = 32  # of sequences
LARGEST_NIFTI_HEADER_BYTES = 64 << 20  # with its extensions
MOST_TIFF_PAGES = 100_000
LARGEST_HEADER_BYTES = 8 << 20

# Reconstruction
LONGEST_GRID_SIDE = 16384  # voxels
MOST_SCANS = 8  # of one object
MOST_TISSUE_CLASSES = 8

# Measurement and calibration
MOST_REGIONS = 5000
MOST_INSERTS = 200
MOST_WEDGE_STEPS = 2000

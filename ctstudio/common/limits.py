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
MOST_JSON_LISTS = 2_000_000  # and objects
DEEPEST_NESTING = 32  # of TOML
DEEPEST_XML = 64
LARGEST_NUMBER = 1e15  # in a TOML file or a table, and for a count
LARGEST_AMOUNT = 1e200  # of photons, a reading or a time, whose unit is free

# Projections
MOST_FRAMES = 1_000_000  # a clinical helix has 50,000
LARGEST_FRAME_PIXELS = 1 << 28  # a large panel has 2^25
LARGEST_HEADER_NUMBER = 1e12
LONGEST_HEADER_VALUE = 1000  # characters
MOST_HEADER_LINES = 100_000  # a real one has under 1000
MOST_XML_ELEMENTS = 1_000_000  # RTK has up to 12 a view
MOST_RTK_VIEWS = 200_000
MOST_XIM_PROPERTIES = 10_000  # a real frame has 143
MOST_NPZ_ARRAYS = 1000
MOST_MATLAB_ARRAYS = 200_000  # with those in cells and structs
MOST_HDF5_OBJECTS = 100_000
DEEPEST_HDF5 = 32  # and MATLAB's structs

# Volumes
LONGEST_VOLUME_SIDE = 10_000_000  # voxels
SMALLEST_VOXEL_MM = 1e-9
LARGEST_LENGTH_MM = 1e9  # a voxel's side, or how far a grid's centre lies from the isocentre
MOST_DICOM_FILES = 100_000
MOST_DICOM_ELEMENTS = 3_000_000  # in one file; a large structure set has 300,000
DEEPEST_DICOM_NESTING = 32  # of sequences
LARGEST_NIFTI_HEADER_BYTES = 64 << 20  # with its extensions
MOST_TIFF_PAGES = 100_000
LARGEST_HEADER_BYTES = 8 << 20

# Reconstruction
LONGEST_GRID_SIDE = 32_768  # voxels
MOST_VOXELS_A_PIXEL = 100  # along one side of a detector pixel, at the isocentre
MOST_EPOCHS = 100_000
MOST_SUBSETS = 256
LARGEST_OVERSAMPLING = 8
MOST_KNEES = 50
MOST_MATERIALS = 20_000
MOST_ENERGIES = 200_000  # of a spectrum
MOST_BATCH_RUNS = 10_000
MOST_SCANS = 8  # of one object
MOST_TISSUE_CLASSES = 8

# Measurement and calibration
MOST_REGIONS = 10_000
MOST_CONTOUR_POINTS = 20_000_000  # in a structure set; a whole body, drawn finely, has 2,000,000
MOST_PATH_SAMPLES = 100_000  # along one ray of a map of path lengths
MOST_FIELDS = 72  # of a dose plan
MOST_KEPT_RESULTS = 50_000  # of one machine, protocol and phantom: one a day for over a century
MOST_INSERTS = 200
MOST_WEDGE_STEPS = 2000

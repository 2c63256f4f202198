"""DICOM RT structure sets."""

"""Work coming in and going out: opening, importing, saving, recovering and exporting."""

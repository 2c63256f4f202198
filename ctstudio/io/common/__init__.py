"""What the formats share: safe writing, and reading text, tables, TOML, JSON, arrays and units."""

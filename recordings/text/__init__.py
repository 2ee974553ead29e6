"""CSV, TSV and plain text, as people, spreadsheets and devices save them."""

"""Users' CSV files and spreadsheets become named columns."""

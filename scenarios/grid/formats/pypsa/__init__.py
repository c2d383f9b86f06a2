"""PyPSA's folders of CSV files."""

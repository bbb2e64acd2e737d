"""Results as plain data, and the reports, plots, bands, tables and files made from them."""

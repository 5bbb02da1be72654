"""Text files, workbooks, and the cells and tables in them. All other readers build on these."""

"""The one reader of tables, however they were saved, and the one writer of CSV."""

from droopline.io.tables.files import read_text
from droopline.io.tables.table import Table
from droopline.io.tables.writing import csv_text, write_csv

__all__ = ["Table", "csv_text", "read_text", "write_csv"]

"""How a report is shown: as text, a workbook, a page or a picture."""

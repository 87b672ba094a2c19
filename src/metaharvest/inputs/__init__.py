"""What users give: tables as people save them, the values of a model, and the model file or workbook."""

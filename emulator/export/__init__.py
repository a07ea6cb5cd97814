"""Exporting a fitted model as C, ONNX, a workbook or a web page, from its expression graph."""

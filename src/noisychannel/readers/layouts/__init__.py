"""The text lines of OCR layout files: PAGE, ALTO and hOCR."""

"""What users pass as cluster, unit or time, turned into integer codes on the fitted rows."""

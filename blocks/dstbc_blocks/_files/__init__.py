"""IQ files: raw, WAV, SigMF and GNU Radio's file_meta."""

"""Codes as data, the paper's constructions and their rivals, and the full-diversity criteria."""

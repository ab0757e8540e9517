"""Study files and model files. docs/study-format.md describes them."""

"""The figures of the paper's numerical section, on our channels."""

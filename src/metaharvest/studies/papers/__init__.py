"""The published figures of four papers, beside those that the product computes."""

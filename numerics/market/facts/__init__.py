"""The stylised facts of price bars."""
